"""Words without the bytes that repeat the word before, as in hil/packing.h."""

import numpy as np

from ..arrays import Indices

MOST_BYTES_PER_WORD = 4.5  # its four bytes, and a bit for each


def pack(words: Indices) -> bytes:
    own = np.frombuffer(bytes(4) + words.tobytes(), np.uint8)
    is_there = own[4:] != own[:-4]
    return np.packbits(is_there, bitorder="little").tobytes() + own[4:][is_there].tobytes()


def unpack(packed: bytes, words: int) -> Indices:
    given, bits_end = np.frombuffer(packed, np.uint8), (words + 1) // 2
    is_there = np.unpackbits(given[:bits_end], count=4 * words, bitorder="little")
    # Each byte's place among those given, from 1, or that of the last one given in its column.
    places = np.maximum.accumulate((np.cumsum(is_there) * is_there).reshape(words, 4))
    return np.frombuffer((np.frombuffer(b"\0" + packed[bits_end:], np.uint8)[places]).tobytes(), np.uint32)
