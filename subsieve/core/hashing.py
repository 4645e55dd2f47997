"""Stable 64-bit tokens for ids, items and labels.

Stored state holds these tokens, so the functions here must never change. An integer is its own
token, whether it comes as a number or as its plain decimal text: node 7 is one node in every file.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.core.arrays import Bytes, Ints, Keys, frozen
from subsieve.core.arrow.decoding import decoded, viewed
from subsieve.core.compiled import compiled, compiled_in_place, inlined
from subsieve.core.conversion.values import single

NO_TOKEN = np.uint64(1 << 63)
"""Marks a free slot in a hash table. No value gets this token."""


@inlined
def mix(bits: Any) -> Any:
    """Scramble unsigned 64-bit integers, one to one (the finalizer of SplitMix64)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def seeded(keys: Keys, *seeds: int) -> Keys:
    """Give each key a random 64-bit number that depends on nothing but the key and the seeds."""
    _seeded(frozen(keys).reshape(-1), _salt(seeds), hashed := np.empty(keys.size, np.uint64))
    return hashed.reshape(keys.shape)


@compiled_in_place
def _seeded(keys: Keys, salt: np.uint64, hashed: Keys) -> None:
    for at in range(len(keys)):
        hashed[at] = mix(mix(keys[at]) ^ salt)


@functools.lru_cache(maxsize=256)
def _salt(seeds: tuple[int, ...]) -> np.uint64:
    salt = np.zeros(1, np.uint64)
    for seed in seeds:
        salt = mix(salt + np.uint64((seed + 0x9E3779B97F4A7C15) % 2**64))
    return np.uint64(salt[0])


def smallest(hashes: Keys, count: int, most: np.uint64 | None = None) -> Ints:
    """Return where the `count` smallest different hashes first occur, by rising hash.

    Those above `most` are left out.
    """
    if most is None and len(hashes) > 4 * count:
        # Hashes are uniform, so this cut leaves enough of them unless many are repeats.
        cut = np.uint64(2**64 * 2 * (count + 16) // (len(hashes) + 64))
        if len(found := smallest(hashes, count, cut)) == count:
            return found
    rows = np.arange(len(hashes)) if most is None else np.flatnonzero(hashes <= most)
    return rows[np.unique(hashes[rows], return_index=True)[1][:count]]


def uniform(keys: Keys, *seeds: int) -> NDArray[np.float64]:
    """Give each key a random number in [0, 1), as `seeded` does."""
    return (seeded(keys, *seeds) >> np.uint64(11)) * 2.0**-53


@inlined
def text_token(data: Bytes, start: int, stop: int) -> np.uint64:
    """Return the token of the UTF-8 text `data[start:stop]`."""
    negative = stop - start > 1 and data[start] == 45
    first = start + 1 if negative else start
    if 0 < stop - first <= 19 and (data[first] != 48 or stop - start == 1):
        number = np.uint64(0)
        digits = True
        for at in range(first, stop):
            digit = np.uint64(data[at]) - np.uint64(48)
            digits &= bool(digit < np.uint64(10))
            number = number * np.uint64(10) + digit
        if digits and number < NO_TOKEN:
            return np.uint64(0) - number if negative else number
    bits = np.uint64(0xCBF29CE484222325)
    for at in range(start, stop):
        bits = (bits ^ np.uint64(data[at])) * np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(32)
    bits = mix(bits)
    return np.uint64(1) if bits == NO_TOKEN else bits


@inlined
def _short_number(word: np.uint64, length: np.uint64) -> np.uint64:
    """Read the first 1 to 8 bytes of `word` as a plain decimal number, or return NO_TOKEN.

    All the digits are handled at once, since a loop of varying length is mostly mispredicted.
    """
    u = np.uint64
    digits = word ^ u(0x3030303030303030)
    zero_first = ((digits & u(0xFF)) == u(0)) & (length > u(1))
    digits <<= u(64) - u(8) * length
    above_nine = ((digits + u(0x7676767676767676)) | digits) & u(0x8080808080808080)
    pairs = (digits * u(10) + (digits >> u(8))) & u(0x00FF00FF00FF00FF)
    fours = (pairs * u(100) + (pairs >> u(16))) & u(0x0000FFFF0000FFFF)
    number = (fours * u(10_000) + (fours >> u(32))) & u(0xFFFFFFFF)
    return NO_TOKEN if zero_first or above_nine else number


@compiled
def _text_tokens(data: Bytes, words: Keys, bounds: Ints) -> Keys:
    """`words[at]` is the eight bytes from `data[at]` on."""
    tokens = np.empty(len(bounds) - 1, np.uint64)
    for row in range(len(tokens)):
        start, stop = bounds[row], bounds[row + 1]
        token = NO_TOKEN
        if 0 < stop - start <= 8 and start < len(words):
            token = _short_number(words[np.uint64(start)], np.uint64(stop - start))
        tokens[row] = text_token(data, start, stop) if token == NO_TOKEN else token
    return tokens


def text_buffers(texts: pa.Array) -> tuple[Bytes, Ints]:
    """Return the bytes of a string or binary array, and where each value starts and ends."""
    texts = texts.cast(pa.large_binary())
    texts = texts.fill_null(b"") if texts.null_count else texts
    if not len(texts):
        return frozen(np.empty(0, np.uint8)), frozen(np.zeros(1, np.int64))
    _, bounds, data = texts.buffers()
    return (
        frozen(np.frombuffer(data or b"", np.uint8)),
        frozen(np.frombuffer(bounds, np.int64, len(texts) + 1, texts.offset * 8)),
    )


def tokens_of(values: pa.Array) -> Keys:
    """Return the token of each value in an array of scalars. Null counts as empty text."""
    values = decoded(values)
    if pa.types.is_integer(values.type) and not values.null_count:
        numbers = viewed(values)
        signed = numbers.dtype.kind == "i"
        if numbers.min(initial=0) >= 0 if signed else numbers.max(initial=0) < NO_TOKEN:
            # Arrow's allocator reuses large buffers, which the system's would have to zero anew.
            tokens = np.frombuffer(pa.allocate_buffer(8 * len(numbers)), np.uint64)
            tokens[:] = numbers
            return tokens
    if pa.types.is_floating(values.type):
        import pyarrow.compute as pc

        # pandas turns integers into floats as soon as one is missing; 7.0 is still node 7.
        values = values.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
        digits = values.cast(pa.int64(), safe=False).cast(pa.string())
        values = pc.if_else(whole, digits, values.cast(pa.string()))
    elif "binary" not in str(values.type):
        values = values.cast(pa.large_string())
    data, bounds = text_buffers(values)
    data = data if len(data) > 8 else frozen(np.pad(data, (0, 9)))  # Keeps to one compiled form.
    return _text_tokens(data, np.ndarray(len(data) - 7, "<u8", data.data, strides=(1,)), bounds)


def tokens_of_values(values: Iterable[Any]) -> Keys:
    """Return the tokens of a few Python values, which may differ in type."""
    values = list(values)
    if all(isinstance(value, str) or type(value) is int for value in values):
        return tokens_of(pa.array([str(value) for value in values], pa.large_string()))
    return np.concatenate([tokens_of(single(value)) for value in values])
