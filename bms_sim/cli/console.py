"""Results go to stdout; progress and warnings to stderr."""

import math
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any


class Journal:
    """What a report says of the run that made it."""

    def __init__(self) -> None:
        self.command = ""
        self.warnings: list[str] = []

    def begin(self, arguments: list[str]) -> None:
        self.command, self.warnings = shlex.join(["bms-sim", *arguments]), []

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            print(f"warning: {message}", file=sys.stderr)


JOURNAL = Journal()


class LiveLine:
    """How a run in real time is going. On a terminal it is rewritten in place."""

    def __init__(self) -> None:
        self._is_terminal, self._shown_s = sys.stderr.isatty(), -math.inf

    def show(
        self, time_s: float, soc: float | None, trips: Sequence[str], missed: int, name: str = ""
    ) -> None:
        if time.monotonic() < self._shown_s + (0.1 if self._is_terminal else 5):
            return
        self._shown_s, shown_soc = time.monotonic(), "-" if soc is None else f"{soc:.3f}"
        tripped = ", ".join(trips) or "none"
        text = f"Time {time_s:g} s  SOC {shown_soc}  Trips: {tripped}  Missed deadlines: {missed}"
        text += f"  ({name})" if name else ""
        if self._is_terminal:  # a line that wraps cannot be rewritten
            print(
                f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K",
                end="",
                file=sys.stderr,
                flush=True,
            )
        else:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._is_terminal and self._shown_s > -math.inf:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def show_pairs(pairs: Mapping[str, str]) -> None:
    show_table([[f"{key}:", value] for key, value in pairs.items()], text_columns=2)


def show_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Text columns come first and align left; the numbers after them align right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (x.ljust(widths[k]) if k < text_columns else x.rjust(widths[k]) for k, x in enumerate(row))
        print("  ".join(cells).rstrip())


@contextmanager
def progress_bar(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function of the stage and the share done. Off a terminal it names each stage once.

    A `quiet` one shows nothing in the first second, which is all that most replays take.
    """
    shown_from_s, seen = time.monotonic() + quiet, set()
    bar: Any = None
    with ExitStack() as stack:

        def show(stage: str, done: float) -> None:
            nonlocal bar
            if time.monotonic() < shown_from_s:
                return
            if sys.stderr.isatty():
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                if bar is None:
                    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                    bar.add_task("", total=1.0)
                bar.update(bar.task_ids[0], description=escape(stage), completed=done)
            elif stage not in seen:
                seen.add(stage)
                print(f"{stage}...", file=sys.stderr)

        yield show
