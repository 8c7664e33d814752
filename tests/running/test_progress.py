import io
import threading
from contextlib import closing, nullcontext

import pytest
from IPython.core.formatters import DisplayFormatter
from rich.console import Console

import elf_pl as elf
from elf_pl.running import batch
from elf_pl.running.rounds import progress, progress_screens
from tests.helpers import Recording, h2, pair


class Lines(progress_screens.Screen):
    def __init__(self):
        self.shown, self.said = [], []

    def say(self, text):
        self.said.append(text)

    def show(self, share, text):
        self.shown.append((share, text))


class Slow(Recording):
    """Each circuit takes ten seconds on a clock of its own, and the status is shown before each."""

    now, queue = 0.0, 0.0

    def run(self, circuits):
        if len(self.batches) == 3:
            self.now += self.queue
        for counts in super().run(circuits):
            self.status.show()
            self.now += 10
            yield counts


def watched(monkeypatch, backend):
    backend.status = progress.Status(screen := Lines(), lambda: backend.now)
    monkeypatch.setattr(batch, "watching", lambda options: nullcontext(backend.status))
    elf.estimate(*h2(), 0.01, backend=backend, seed=0)
    return screen.shown


def test_the_line_moves_within_a_round(monkeypatch):
    shares, texts = zip(*watched(monkeypatch, Slow()))
    assert len(set(texts)) == len(texts) and list(shares) == sorted(shares) and len(set(shares)) > len(shares) / 2
    assert texts[0].startswith("round 1: 0/") and " left | -1.1" in texts[-1] and max(map(len, texts)) < 80


def test_an_overdue_round_promises_no_time(monkeypatch):
    backend = Slow()
    backend.queue = 7200
    waiting = next(text for _, text in watched(monkeypatch, backend) if text.startswith("round 4: 0/"))
    assert "| 2:" in waiting and "left" not in waiting


@pytest.mark.parametrize("kind", ["terminal", "notebook", "log"])
def test_a_run_that_waits_is_shown_meanwhile(monkeypatch, capsys, kind):
    file, ticked = io.StringIO(), threading.Event()
    screen = {
        "terminal": lambda: progress_screens.Terminal(Console(file=file, force_terminal=True, width=80)),
        "notebook": progress_screens.Notebook,
        "log": progress_screens.Screen,
    }[kind]()
    show = screen.show
    monkeypatch.setattr(screen, "show", lambda share, text: (show(share, text), "back" in text and ticked.set()))
    monkeypatch.setattr(progress, "open_screen", lambda: closing(screen))
    monkeypatch.setattr(progress_screens, "QUIET_LOG", 0.0)

    class Waiting(Recording):
        def run(self, circuits):
            assert ticked.wait(60)
            return super().run(circuits)

    elf.estimate(pair(), "Z1", 0.1, backend=Waiting(), progress=True, seed=0)
    assert "round 1: 0/" in file.getvalue() + "".join(capsys.readouterr())


def test_a_resumed_run_names_its_journal(tmp_path, capsys):
    first = elf.estimate(pair(), "Z1", 0.1, journal=tmp_path / "run", seed=0)
    elf.estimate(pair(), "Z1", 0.01, journal=tmp_path / "run", progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == f"elf-pl: resuming from {tmp_path / 'run'}, which holds {first.rounds} rounds"
    assert lines[1].startswith(f"elf-pl: round {first.rounds}: ")


def test_a_notebook_shows_reports_as_they_print():
    result, forecast = elf.estimate(*h2(), 0.05, seed=0), elf.plan(0.05)
    for report in (result, result.table(), forecast):
        shown, _ = DisplayFormatter().format(report)
        assert shown["text/plain"] == str(report) and "\\n" not in shown["text/html"]
    assert "within reach</td>" in forecast._repr_html_() and result.table()._repr_html_().startswith("<pre>method")
