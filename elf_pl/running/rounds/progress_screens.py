"""Where progress is shown: a terminal's last line, a notebook's cell, or a log."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

TICK = 0.25  # seconds between changes of the line
QUIET_LOG = 60.0  # seconds after which a log is told that the run is still there
BAR_WIDTH = 10


class Screen:
    """Standard error where it is no terminal. It gets a line for each round, and one after each long silence."""

    def __init__(self, long_silence: float = QUIET_LOG) -> None:
        self._long_silence, self._last_line = long_silence, time.monotonic()

    def say(self, text: str) -> None:
        """Write a line that stays."""
        print(f"elf-pl: {text}", file=sys.stderr, flush=True)
        self._last_line = time.monotonic()

    def log(self, text: str) -> None:
        """Write a line that is of use only where there is no bar."""
        self.say(text)

    def show(self, share: float, text: str) -> None:
        if time.monotonic() - self._last_line > self._long_silence:
            self.say(text)

    def close(self) -> None:
        """Take the bar away."""


class Terminal(Screen):
    def __init__(self, console: Any) -> None:
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(BAR_WIDTH), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
        self._task = self._bar.add_task("", total=1)
        self._bar.start()

    def log(self, text: str) -> None:
        pass

    def show(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class Notebook(Screen):
    """The bar appears at the first tick, so that a quick batch leaves nothing in the cell."""

    def __init__(self) -> None:
        self._handle: Any = None

    def log(self, text: str) -> None:
        pass

    def show(self, share: float, text: str) -> None:
        from IPython.display import display

        bar = {"text/html": f'<progress value="{share:.3f}"></progress> {html.escape(text)}', "text/plain": text}
        if self._handle is None:
            self._handle = display(bar, raw=True, display_id=True)
        else:
            self._handle.update(bar, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


def open_screen() -> closing[Screen]:
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        return closing(Notebook())
    return closing(Terminal(console) if console.is_terminal else Screen())


@contextmanager
def ticking(function: Callable[[], None]) -> Iterator[None]:
    """Call a function at every tick from a thread of its own, since the run's thread may wait in a queue for hours."""
    stopped = threading.Event()

    def tick() -> None:
        while not stopped.wait(TICK):
            function()

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
