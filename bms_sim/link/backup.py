"""Reads a cycle's state back a little with each sample, since all of it would hold the line too long."""

from typing import NamedTuple

from .session import Session

WORDS_PER_SAMPLE = 12  # 4 ms at 115200 baud


class Errand(NamedTuple):
    """What a CYCLE request does before its rows."""

    copy_at: int = 0
    read_at: int = 0
    read_words: int = 0


class Backup:
    """The board copies its state aside, so that all the pieces are of one moment."""

    def __init__(self, session: Session, state_at: int, words: int) -> None:
        self._session, self._state_at, self._words = session, state_at, words
        self._copy_at = session.reserve(words)
        self._content, self._changes = b"", 0

    def next_errand(self) -> Errand:
        done = len(self._content) // 4
        if done == 0:
            self._changes = self._session.changes
        return Errand(
            self._copy_at * (done == 0), self._copy_at + done, min(WORDS_PER_SAMPLE, self._words - done)
        )

    def take(self, piece: bytes) -> None:
        self._content += piece
        if len(self._content) == 4 * self._words:
            self._session.settle(self._state_at, self._content, self._changes)
            self._content = b""
