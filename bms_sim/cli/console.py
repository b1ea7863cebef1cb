"""Results go to stdout; progress and warnings to stderr."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def show_pairs(pairs: Mapping[str, str]) -> None:
    show_table([[f"{key}:", value] for key, value in pairs.items()], text_columns=2)


def show_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Text columns come first and align left; the numbers after them align right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (x.ljust(widths[k]) if k < text_columns else x.rjust(widths[k]) for k, x in enumerate(row))
        print("  ".join(cells).rstrip())


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function of the stage and the share done. Off a terminal it prints each stage once."""
    if not sys.stderr.isatty():
        seen = set()

        def announce(stage: str, done: float) -> None:
            if stage not in seen:
                seen.add(stage)
                print(f"{stage}...", file=sys.stderr)

        yield announce
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda stage, done: bar.update(task, description=escape(stage), completed=done)
