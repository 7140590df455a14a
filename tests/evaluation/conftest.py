import importlib
import sys
from typing import NamedTuple

import pytest

from baselines.evaluate import main
from tests.evaluation import support


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def no_figures(monkeypatch):
    """Figures are slow to draw, and are tested apart."""
    monkeypatch.setattr("baselines.reporting.report.save_figures", lambda *_: {})
    monkeypatch.setattr("baselines.reporting.report.save_user_figures", lambda *_: {})


@pytest.fixture
def evaluate(capfd, monkeypatch, no_figures):
    """The command, in this process."""
    monkeypatch.delenv("COLUMNS", raising=False)

    def run(*arguments):
        capfd.readouterr()
        status = main(["--jobs", "1", *map(str, arguments)])
        return Ended(status, *capfd.readouterr())

    return run


@pytest.fixture
def start():
    """Starts the real command, and sees that it does not outlive the test."""
    started = []

    def run(*arguments, **options):
        started.append(support.start(*arguments, **options))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes, or rewrites, a user's module in `tmp_path / "code"`."""
    folder = tmp_path / "code"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def forget():
        for name in names:
            sys.modules.pop(name, None)
            sys.modules.pop(name.partition(".")[0], None)

    def write(name, source):
        path = folder / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(source)
        names.add(name)
        forget()
        importlib.invalidate_caches()

    yield write
    forget()
