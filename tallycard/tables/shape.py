"""A quick proof that a chunk of CSV is regular, so that polars may be trusted with it.

polars pads short rows and guesses at stray quotes. Here each kind of byte becomes a bit mask, 64
bytes to a word, and the rows' widths are checked on the masks.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tallycard.tables.options import MAX_CELL

#: Of uint64, which numpy's type stubs lose track of under `&`.
Bits: TypeAlias = NDArray[Any]

_BLOCK_BYTES = 2**18
_ONE = np.uint64(1)


class Shape(NamedTuple):
    """What `regular` found out about the whole rows at the start of a chunk."""

    #: The bytes that whole rows take, and their number.
    length: int
    rows: int
    quoted: bool
    #: Some cell starts with a zero that a number would lose.
    padded: bool


def regular(data: bytes, delimiter: str, width: int, find_padding: bool) -> Shape | None:
    """The whole rows at the start of `data`, if each has `width` cells and proper quotes."""
    sought = delimiter + "\n" + ("0." if find_padding else "")
    sought += "".join(char for char in '"\r' if char.encode() in data)
    masks = _masks(data, sought)
    none: Bits = np.zeros_like(masks["\n"])
    quotes, returns = masks.get('"', none), masks.get("\r", none)
    outside: Bits = ~_quoted(quotes) if '"' in masks else ~none
    delimiters, newlines = masks[delimiter] & outside, masks["\n"] & outside
    ends = _positions(newlines)
    if not len(ends) or np.diff(ends, prepend=0).max() > MAX_CELL:
        return None
    expected = np.arange(1, len(ends) + 1) * (width - 1)
    if not np.array_equal(_count_before(delimiters, ends), expected):
        return None
    length = int(ends[-1]) + 1
    edges = delimiters | newlines | quotes
    starts = _after(edges)
    starts[0] |= _ONE
    if '"' in masks or "\r" in masks:
        stops = _before(edges | returns)
        stray: Bits = (quotes & ~outside & ~starts) | (quotes & outside & ~stops)
        stray |= returns & outside & ~_before(newlines)
        if stray.any() and _positions(stray)[0] < length:
            return None
    padded = False
    if find_padding:
        zeros = starts & masks["0"] & ~_before(edges | returns | masks["."])
        padded = bool(zeros.any() and _positions(zeros)[0] < length)
    return Shape(length, len(ends), '"' in masks, padded)


def _masks(data: bytes, sought: str) -> dict[str, Bits]:
    source = np.frombuffer(data, np.uint8)
    packed = {char: np.zeros(-(-len(source) // 64) * 8, np.uint8) for char in sought}
    equal = np.empty(_BLOCK_BYTES, np.bool_)
    for start in range(0, len(source), _BLOCK_BYTES):
        block = source[start : start + _BLOCK_BYTES]
        for char, mask in packed.items():
            found = np.equal(block, np.uint8(ord(char)), out=equal[: len(block)])
            bits = np.packbits(found, bitorder="little")
            mask[start // 8 : start // 8 + len(bits)] = bits
    return {char: mask.view("<u8") for char, mask in packed.items()}


def _quoted(quotes: Bits) -> Bits:
    """Set from each opening quote up to its closing one: the running parity of the quotes."""
    parity = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        parity ^= parity << np.uint64(shift)
    carried = np.bitwise_xor.accumulate(parity >> np.uint64(63))
    parity[1:] ^= -carried[:-1]
    return parity


def _after(bits: Bits) -> Bits:
    moved = bits << _ONE
    moved[1:] |= bits[:-1] >> np.uint64(63)
    return moved


def _before(bits: Bits) -> Bits:
    moved = bits >> _ONE
    moved[:-1] |= bits[1:] << np.uint64(63)
    return moved


def _positions(bits: Bits) -> NDArray[np.intp]:
    as_bytes = bits.view(np.uint8)
    some = np.flatnonzero(as_bytes != 0)
    within = np.flatnonzero(np.unpackbits(as_bytes[some], bitorder="little").view(np.bool_))
    positions: NDArray[np.intp] = some[within >> 3] * 8 + (within & 7)
    return positions


def _count_before(bits: Bits, positions: NDArray[np.intp]) -> NDArray[np.int32]:
    words = positions >> 6
    through_word = np.cumsum(np.bitwise_count(bits), dtype=np.int32)[words]
    from_position = np.bitwise_count(bits[words] >> (positions & 63).astype(np.uint64))
    counts: NDArray[np.int32] = through_word - from_position
    return counts
