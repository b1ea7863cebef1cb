"""What the reader has to tell the user about one log."""

from collections import Counter

from ..errors import warn


def quoted(text: object) -> str:
    """A file's own text, made short and safe for a terminal."""
    return '"' + "".join(x if x.isprintable() else " " for x in str(text)[:60]) + '"'


class Notes:
    def __init__(self, name: str, is_quiet: bool = False) -> None:
        self.name, self._is_quiet = name, is_quiet
        self.understood: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def warn(self, message: str) -> None:
        if not self._is_quiet:
            warn(f"{self.name}: {message}")

    def tally(self, what: str, count: int, first: str) -> None:
        """Count a flaw, so that it gets one warning however many chunks have it."""
        self._counts[what] += count
        self._first.setdefault(what, first)

    def finish(self) -> None:
        for what, count in self._counts.items():
            self.warn(f"{count} {what}, first {self._first[what]}.")
