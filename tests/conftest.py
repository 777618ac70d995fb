import json
from dataclasses import dataclass

import pytest

from orchestrator.cli import main
from tests.support import require_backend

_EMULATED = [pytest.param(name, marks=pytest.mark.emulation) for name in ("bmv2", "embedded")]


@pytest.fixture(params=_EMULATED)
def emulated(request):
    """Each back end that runs on Mininet."""
    return require_backend(request.param)


@pytest.fixture(params=[*_EMULATED, "simulated"])
def backend(request):
    """Each back end."""
    return require_backend(request.param)


@dataclass
class Answer:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """The command line, in this process."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Answer(ended.value.code, *capsys.readouterr())

    return call
