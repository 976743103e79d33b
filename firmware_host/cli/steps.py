"""Shows the steps of a long job that other programs do."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

_CLEAR_LINE = "\r\x1b[K"


class _Steps:
    """A line for each step. On a terminal, it keeps up with the step's time and details."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._live = stream, stream.isatty()
        self._step, self._start = "", 0.0

    def show(self, step: str, detail: str) -> None:
        if step != self._step:
            self.end()
            self._step, self._start = step, time.monotonic()
            if not self._live:
                self._write(f"{step} ...\n")
        if self._live:
            line = f"{self._timed()}  {detail}"[: shutil.get_terminal_size().columns - 1]
            self._write(_CLEAR_LINE + line)

    def end(self) -> None:
        if self._live and self._step:
            self._write(f"{_CLEAR_LINE}{self._timed()}\n")

    def _timed(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
        return f"{minutes:2}:{seconds:02}  {self._step}"

    def _write(self, text: str) -> None:
        print(text, end="", file=self._stream, flush=True)


@contextmanager
def show_steps(stream: TextIO) -> Iterator[Callable[[str, str], None]]:
    """Gives a function to call with the current step and its detail."""
    steps = _Steps(stream)
    try:
        yield steps.show
    finally:
        steps.end()
