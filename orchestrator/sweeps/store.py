"""Finished cells on disk, one small file each, so that a sweep can stop at any moment."""

import json
from dataclasses import asdict
from functools import cache
from pathlib import Path

from pydantic import TypeAdapter

from orchestrator.sweeps.cell import Outcome
from orchestrator.sweeps.inputs import digest, hitless_digest
from topo.files import make_folder, write_json

_OUTCOME = TypeAdapter(Outcome)


class Store:
    """Outcomes by the key of their cell."""

    def __init__(self, folder: Path) -> None:
        self._folder = make_folder(folder)
        self._digest = cache(digest)

    def finished(self, key: str) -> Outcome | None:
        """The cell's outcome, unless it has none, or something that it depends on has changed."""
        try:
            record = json.loads((self._folder / f"{key}.json").read_bytes())
            outcome = _OUTCOME.validate_python(record)
        except (OSError, ValueError, RecursionError):  # a damaged record only costs its cell
            return None
        unchanged = record.get("hitless") == hitless_digest() and all(
            self._digest(path) == then for path, then in outcome.inputs.items()
        )
        return outcome if outcome.finished and unchanged else None

    def keep(self, key: str, outcome: Outcome) -> None:
        """Write an outcome down."""
        write_json(self._folder / f"{key}.json", asdict(outcome) | {"hitless": hitless_digest()})
