"""Kernels that look at text eight bytes at a time, as one 64-bit word whose lowest byte comes first.

A loop over single bytes spends its time on branches that a processor cannot predict. Here a test is
made on all eight at once, and leaves a mark: the top bit of each byte that passes.
"""

import numpy as np

from ionocore.arrays import Bytes, Ints, kernel

_NEWLINE, _ZERO = b"\n0"
_u = np.uint64
_ONES = _u(0x0101010101010101)  # times a byte, it gives that byte eight times
_ZEROS, _TO_TOP, _TOPS, _BELOW_TOPS = (_ONES * _u(byte) for byte in (_ZERO, 0x80 - 10, 0x80, 0x7F))
_BYTE_INDEX = _u(0x0001020304050607)
_PAIRS, _FOURS = _u(0x00FF00FF00FF00FF), _u(0x0000FFFF0000FFFF)


def words_of(text: bytes) -> Ints:
    """A view of the eight bytes from each offset on."""
    return np.ndarray(len(text) - 7, "<u8", text, strides=(1,))


@kernel
def short_integer(word: np.uint64) -> tuple[int, int]:
    """The digits that open a word: their number (0 for none or all eight) and their value.

    The first byte that is no digit ends them. They are then joined in pairs, fours and eights.
    """
    digits = word ^ _ZEROS
    count = _first_mark(((digits + _TO_TOP) | digits) & _TOPS)
    digits <<= (_u(64) - _u(8) * _u(count)) & _u(63)
    digits = (digits * _u(10) + (digits >> _u(8))) & _PAIRS
    digits = (digits * _u(100) + (digits >> _u(16))) & _FOURS
    digits = (digits * _u(10_000) + (digits >> _u(32))) & _u(0xFFFFFFFF)
    return count, np.int64(digits)  # type: ignore[return-value]


@kernel
def count_lines(text: Bytes) -> int:
    """The number of line ends."""
    count = 0
    for at in range(len(text)):
        count += text[at] == _NEWLINE
    return count


@kernel
def find_lines(text: Bytes, words: Ints, after_ends: Ints) -> None:
    """Note the offset after each line end; ``after_ends`` has a place for each."""
    line, whole = 0, len(text) // 8 * 8
    for at in range(0, whole, 8):
        marks = _line_ends(words[_u(at)])
        while marks:
            after_ends[_u(line)] = at + _first_mark(marks) + 1
            line += 1
            marks &= marks - _u(1)
    for at in range(whole, len(text)):
        if text[at] == _NEWLINE:
            after_ends[line] = at + 1
            line += 1


@kernel
def _line_ends(word: np.uint64) -> np.uint64:
    """Marks the bytes that are a line end."""
    difference = word ^ (_ONES * _u(_NEWLINE))
    return ~(((difference & _BELOW_TOPS) + _BELOW_TOPS) | difference) & _TOPS


@kernel
def _first_mark(marks: np.uint64) -> int:
    """The place of the first marked byte; 0 if there is none."""
    lowest = marks & (~marks + _u(1))
    return np.int64(((lowest >> _u(7)) * _BYTE_INDEX) >> _u(56))  # type: ignore[return-value]
