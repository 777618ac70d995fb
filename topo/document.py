"""A YAML or JSON file as plain data that remembers the line of every value."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from topo.errors import InputError, Place, PlacedError
from topo.text import read_text

MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Document:
    """Parsed text. YAML scalars stay text, so that a switch may be called `NO` or `01`."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._text = text
        try:
            self.data: Any = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError):
            # YAML reads JSON too, and says on which line a fault lies.
            self.data = _YamlReader(text, name).read()

    @classmethod
    def read(cls, path: Path) -> "Document":
        """The document in a file."""
        return cls(read_text(path), str(path))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Give the file and line to any `PlacedError` raised inside."""
        try:
            yield
        except PlacedError as error:
            raise InputError(f"{self.name}:{self._line(error.place)}: {error}") from None

    def _line(self, place: Place) -> int:
        reader = _YamlReader(self._text.replace("\t", " "), self.name, sought=place)
        try:
            reader.read()
        except InputError:  # JSON that is not YAML: the nearest line so far will do
            return reader.sought_line
        return reader.sought_line


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("repeated key")
    return mapping


class _YamlReader:
    """Builds data from parser events, which bounds depth and aliases before they cost anything."""

    def __init__(self, text: str, name: str, sought: Place = ()) -> None:
        self._events = yaml.parse(text, Loader=_Loader)
        self._text = text
        self._name = name
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliased = 0
        self._sought = sought
        self.sought_line = 1

    def read(self) -> Any:
        documents: list[Any] = []
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    if documents:
                        raise self._error(event, "a second document starts here; keep one a file")
                    documents.append(self._value(event, ()))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            start = error.context_mark
            context = f" ({error.context} from line {start.line + 1})" if start else ""
            raise InputError(f"{self._name}:{line}: bad syntax: {error.problem}{context}") from None
        except yaml.reader.ReaderError as error:
            line = self._text.encode().count(b"\n", 0, error.position) + 1
            raise InputError(f"{self._name}:{line}: not text: {error.reason}") from None
        if not documents:
            raise InputError(f"{self._name}:1: the file is empty")
        return documents[0]

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > MAX_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if place and isinstance(place[-1], int):
            self._visit(event, place)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*place, len(value))))
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text")
            if key.value in mapping:
                raise self._error(key, f'the key "{key.value}" is repeated')
            self._visit(key, (*place, key.value))
            mapping[key.value] = self._value(next(self._events), (*place, key.value))
        if isinstance(mapping.get("<<"), dict):
            return dict(mapping.pop("<<")) | mapping
        return mapping

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f'the alias "*{event.anchor}" has no finished anchor above it')
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(event, f"aliases repeat more than {MAX_ALIASED_VALUES:,} values")
        return value

    def _visit(self, event: Any, place: Place) -> None:
        if place == self._sought[: len(place)]:
            self.sought_line = event.start_mark.line + 1

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._name}:{event.start_mark.line + 1}: {cause}")
