"""A board's memory and requests, made to survive its resets."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from .wire import BoardWasReset, Command, KeepsFailing, LinkError, Wire

VERSION = 1
SHORTEST_MESSAGE = 96
MOST_RESTARTS = 12  # in a row, with nothing done in between
T = TypeVar("T")


@dataclass(frozen=True)
class Hello:
    name: str
    most_message: int
    memory_words: int
    most_cells: int
    ticks_per_s: int
    kernels: dict[str, tuple[int, ...]]  # the number, then the words of state, state per cell and settings

    @classmethod
    def parse(cls, reply: bytes) -> "Hello":
        if (version := int.from_bytes(reply[:4], "little")) != VERSION:
            raise LinkError(
                f"the board speaks protocol {version}, not {VERSION}. Flash it with bms-sim firmware."
            )
        most_message, memory_words, most_cells, ticks_per_s, count = struct.unpack_from("<5I", reply, 4)
        kernels, rest = {}, reply[24:]
        for number in range(count):
            sizes, (name, _, rest) = struct.unpack_from("<3I", rest), rest[12:].partition(b"\0")
            kernels[name.decode(errors="replace").replace("_", "-")] = (number, *sizes)
        return cls(
            rest.decode(errors="replace"), most_message, memory_words, most_cells, ticks_per_s, kernels
        )


class Session:
    """Keeps a copy of the board's memory as last read, and a journal of what has been done since.

    After a reset it writes the one and repeats the other. Nothing that the host worked out gets in.
    """

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.hello = Hello.parse(wire.ask(Command.HELLO, reply_bytes=600))
        self.message_bytes = min(self.hello.most_message, 1024)  # shrinks on a bad line, grows on a good one
        self.resets = 0
        self._memory = bytearray()
        self._journal: list[Callable[[], object]] = []
        self._changed: set[tuple[int, int]] = set()

    def allocate(self, content: bytes) -> int:
        """Returns its place, in words."""
        at = len(self._memory) // 4
        if at + len(content) // 4 > self.hello.memory_words:
            raise LinkError(
                f"this run needs more than the board's {4 * self.hello.memory_words // 1024} kB. "
                "Use fewer cells, a smaller estimator, or another schedule."
            )
        self._memory += content
        self._surely(lambda: self._write(at, content))
        return at

    def write(self, at: int, content: bytes) -> None:
        self.change(lambda: self._write(at, content), at, len(content) // 4)

    def read(self, at: int, words: int) -> bytes:
        return self._surely(lambda: self._read(at, words))

    def change(self, act: Callable[[], T], at: int, words: int) -> T:
        """Do something that changes these words, and that can be done again after a reset."""
        result = self._surely(act)
        self._journal.append(act)
        self._changed.add((at, words))
        if len(self._journal) >= 64:
            for (place, count), content in {span: self.read(*span) for span in self._changed}.items():
                self._memory[4 * place : 4 * (place + count)] = content
            self._journal, self._changed = [], set()
        return result

    def ask(self, command: Command, body: bytes, reply_bytes: int = 0) -> bytes:
        size = max(len(body), reply_bytes)
        can_shrink = SHORTEST_MESSAGE < size <= self.message_bytes
        try:
            reply = self.wire.ask(command, body, reply_bytes, gives_up=can_shrink)
        except KeepsFailing:
            self.message_bytes = max(size // 4, SHORTEST_MESSAGE)
            raise
        wanted = self.message_bytes + 16 if self.wire.last_tries == 1 else self.message_bytes * 3 // 4
        self.message_bytes = min(max(wanted, SHORTEST_MESSAGE), self.hello.most_message)
        return reply

    def _surely(self, act: Callable[[], T]) -> T:
        for attempt in range(MOST_RESTARTS):
            try:
                if attempt:
                    self.wire.ask(Command.HELLO, reply_bytes=600)
                    self._write(0, bytes(self._memory))
                    for earlier in self._journal:
                        earlier()
                return act()
            except BoardWasReset:
                self.resets += 1
            except KeepsFailing:
                pass
        raise LinkError("the board keeps resetting, or the line is too noisy. Check its power and the cable.")

    def _write(self, at: int, content: bytes) -> None:
        while content:
            words = self.message_bytes // 4 - 2
            self.ask(Command.WRITE, struct.pack("<I", at) + content[: 4 * words])
            at, content = at + words, content[4 * words :]

    def _read(self, at: int, words: int) -> bytes:
        content = b""
        while left := words - len(content) // 4:
            count = min(left, self.message_bytes // 4 - 2)
            content += self.ask(Command.READ, struct.pack("<2I", at + words - left, count), 4 * count)
        return content
