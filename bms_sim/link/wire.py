"""Requests and replies over a serial port that may lose, change or double bytes."""

import random
import struct
import time
import zlib
from contextlib import suppress
from enum import IntEnum

import serial
from cobs import cobs

from ..errors import InputError

HEADER = struct.Struct("<BBH")
IS_REPLY = 0x80
PATIENCE_S = 4.0
LEAST_TRIES = 3
POLL_S = 0.02  # how long a read may keep a retry waiting


class Command(IntEnum):
    HELLO = 0
    WRITE = 1
    READ = 2
    RUN = 3
    CYCLE = 4


class Status(IntEnum):
    DONE = 0
    NO_SESSION = 1
    MALFORMED = 2


class LinkError(InputError):
    """The board cannot be reached, or cannot do what was asked."""


class BoardWasReset(Exception):
    pass


class KeepsFailing(Exception):
    """A long message has not got through, where a shorter one might."""


def wrap(message: bytes) -> bytes:
    return b"\0" + cobs.encode(message + struct.pack("<I", zlib.crc32(message))) + b"\0"


def unwrap(frame: bytes) -> bytes | None:
    try:
        decoded = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    message = decoded[:-4]
    return (
        message
        if len(message) >= HEADER.size and decoded[-4:] == struct.pack("<I", zlib.crc32(message))
        else None
    )


def _set_up(port: serial.Serial) -> None:
    try:
        port.timeout = POLL_S
        try:
            port.write_timeout = PATIENCE_S
        except NotImplementedError:  # RFC 2217, whose socket has a timeout of its own
            port.write_timeout = None
    except (OSError, ValueError) as error:
        raise LinkError(f"cannot set up the port {port.port}: {error}") from error
    # A USB adapter otherwise holds a short reply for 16 ms. Only some drivers on Linux can be told.
    with suppress(AttributeError, NotImplementedError, ValueError):
        port.set_low_latency_mode(True)


class Wire:
    def __init__(self, port: serial.Serial) -> None:
        self._port, self._pending = port, bytearray()
        _set_up(port)
        self._sequence = random.getrandbits(16)  # an earlier host's replies may still be on their way
        self._slowness = 1.0  # the longest recent round trip, as a share of the estimate
        self.requests = self.retries = 0
        self.last_tries = 1

    def ask(self, command: Command, body: bytes = b"", reply_bytes: int = 0, gives_up: bool = False) -> bytes:
        """Send until answered. The board knows a repeat by its sequence number, and does not obey it twice.

        With `gives_up`, a few failures raise KeepsFailing, after which only a new session is safe.
        """
        self._sequence = (self._sequence + 1) & 0xFFFF
        frame = wrap(HEADER.pack(command, 0, self._sequence) + body)
        estimate_s = 0.1 + 10 * (len(frame) + reply_bytes) / self._port.baudrate
        began_s, tries, heard = time.monotonic(), 0, False
        self.requests += 1
        while tries < LEAST_TRIES or time.monotonic() < began_s + PATIENCE_S:
            if gives_up and tries == 2 * LEAST_TRIES:
                raise KeepsFailing
            sent_s, tries = time.monotonic(), tries + 1
            try:
                self._port.write(frame)
                reply, was_noise = self._listen(
                    command, sent_s + estimate_s * min(0.2 + 4 * self._slowness, 3.0)
                )
            except OSError as error:
                raise LinkError(f"the link to {self._port.port} broke: {error}") from error
            heard |= was_noise
            if reply is None:
                self.retries += 1
                self._slowness = max(self._slowness, 0.002) * 1.3
                continue
            self._slowness = max((time.monotonic() - sent_s) / estimate_s, 0.7 * min(self._slowness, 1.0))
            self.last_tries = tries
            if reply[1] == Status.NO_SESSION:
                raise BoardWasReset
            if reply[1] != Status.DONE:
                raise LinkError(
                    f"the board refused a {command.name} request. Flash it with this version's firmware."
                )
            return reply[HEADER.size :]
        problem = "sends nothing that can be read" if heard else "does not answer"
        raise LinkError(
            f"the board on {self._port.port} {problem}. Check the cable, the baud rate, and that it runs "
            "the image from bms-sim firmware."
        )

    def _listen(self, command: Command, until_s: float) -> tuple[bytes | None, bool]:
        """The reply to the last request, and whether anything unreadable came."""
        was_noise = False
        while time.monotonic() < until_s:
            self._pending += self._port.read(max(self._port.in_waiting, 1))
            if self._pending.count(0) == 0:
                del self._pending[: -(1 << 17)]
                continue
            *frames, rest = self._pending.split(b"\0")
            self._pending = rest
            for message in (unwrap(bytes(frame)) for frame in frames if frame):
                if message and HEADER.unpack_from(message)[::2] == (command | IS_REPLY, self._sequence):
                    return message, was_noise
                was_noise |= message is None
        return None, was_noise or bool(self._pending)
