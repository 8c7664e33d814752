import time
from contextlib import closing

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import elf_pl as elf
from elf_pl.running.rounds import progress, progress_screens
from elf_pl.running.rounds.loop import Watcher
from tests.helpers import Recording, h2, loop_for, pair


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


def watched(backend):
    backend.status = progress.Status(screen := Lines(), lambda: backend.now)
    loop_for(*h2(), precision=0.01, backend=backend, seed=0).run(backend.status)
    return screen.shown


def test_the_share_that_is_done_grows_evenly():
    loop, shares = loop_for(*h2(), seed=0), []

    class Shares(Watcher):
        def round_ended(self, replayed):
            shares.append(progress.share_done(loop))

    loop.run(Shares())
    assert np.abs(np.array(shares) - np.linspace(0, 1, len(shares) + 1)[1:]).max() < 0.3


def test_the_line_moves_within_a_round():
    shares, texts = zip(*watched(Slow()))
    assert len(set(texts)) == len(texts) and list(shares) == sorted(shares) and len(set(shares)) > len(shares) / 2
    assert texts[0].startswith("round 1: 0/") and " left | -1.1" in texts[-1] and max(map(len, texts)) < 80


def test_an_overdue_round_promises_no_time():
    backend = Slow()
    backend.queue = 7200
    waiting = next(text for _, text in watched(backend) if text.startswith("round 4: 0/"))
    assert "| 2:" in waiting and "left" not in waiting


class Waiting(Recording):
    """Holds its first round back until the output shows that it is waiting."""

    def __init__(self, capsys):
        super().__init__()
        self.capsys, self.output = capsys, ""

    def run(self, circuits):
        deadline = time.monotonic() + 60
        while "round 1: 0/" not in self.output and time.monotonic() < deadline:
            time.sleep(0.05)
            self.output += "".join(self.capsys.readouterr())
        return super().run(circuits)


def test_a_terminal_shows_a_run_that_waits(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    elf.estimate(pair(), "Z1", 0.1, backend=(backend := Waiting(capsys)), progress=True, seed=0)
    assert "round 1: 0/" in backend.output


@pytest.mark.parametrize("open_screen", [progress_screens.Notebook, lambda: progress_screens.Screen(long_silence=0)])
def test_a_notebook_and_a_log_show_it_too(capsys, open_screen):
    with closing(open_screen()) as screen, progress_screens.ticking((status := progress.Status(screen)).show):
        loop_for(pair(), "Z1", precision=0.1, backend=(backend := Waiting(capsys)), seed=0).run(status)
    assert "round 1: 0/" in backend.output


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
