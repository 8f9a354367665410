"""`Generator.random`, with the very same numbers, but quicker on large batches.

NumPy's default generator, PCG64, steps one 128-bit state at a time: s ← a s + c. Here many lanes each hold every 256th
state, which is a step of the same form, so the processor can advance them side by side.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lp_gym.model.arrays import Floats, compiled

_MULTIPLIER, _MODULUS = 0x2360ED051FC65DA44385DF649FCCF645, 2**128
_LANES, _LEAST_COUNT = 256, 8192
Word = np.uint64
Words = NDArray[np.uint64]


def for_batches(rng: np.random.Generator) -> np.random.Generator:
    """A generator that draws from the same stream as `rng`."""
    is_usual = type(rng) is np.random.Generator and type(rng.bit_generator) is np.random.PCG64
    return _Lanes(rng.bit_generator) if is_usual else rng


class _Lanes(np.random.Generator):
    def random(self, size: Any = None, *arguments: Any, **keywords: Any) -> Any:
        count = math.prod(size) if isinstance(size, tuple) else size
        if arguments or keywords or not isinstance(count, int) or count < _LEAST_COUNT:
            return super().random(size, *arguments, **keywords)
        return _uniform(self, count).reshape(size)


def _uniform(rng: np.random.Generator, count: int) -> Floats:
    numbers, lanes = np.empty(count + _LANES), np.empty((2, _LANES), np.uint64)
    whole = rng.bit_generator.state
    state = whole["state"]
    lanes[:, 0] = np.array(divmod((state["state"] * _MULTIPLIER + state["inc"]) % _MODULUS, 2**64), np.uint64)
    _fill(lanes, _jumps(state["inc"]), count, numbers)
    high, low = lanes[:, (count - 1) % _LANES].tolist()
    state["state"] = high << 64 | low
    rng.bit_generator.state = whole
    return numbers[:count]


@functools.lru_cache(maxsize=64)
def _jumps(increment: int) -> Words:
    """The factor and the term of 1, 2, 4 and up to `_LANES` steps at once, each as a high and a low word.

    Between them stands the top half of the factor's low word. Given that apart, the compiler multiplies in vectors.
    """
    factor, term, rows = _MULTIPLIER, increment, []
    for _ in range(_LANES.bit_length()):
        rows.append([*divmod(factor, 2**64), factor % 2**64 >> 32, *divmod(term, 2**64)])
        factor, term = factor * factor % _MODULUS, (factor + 1) * term % _MODULUS
    return np.array(rows, np.uint64)


def _multiply_add(highs: Words, lows: Words, factor: Words, term_high: Word, term_low: Word) -> None:
    """Set each (high, low) to itself times the factor plus the term, modulo 2^128."""
    half, mask = np.uint64(32), np.uint64(0xFFFFFFFF)
    factor_high, factor_low, top, bottom = factor[0], factor[1], factor[2] & mask, factor[1] & mask
    for lane in range(len(highs)):
        low = lows[lane]
        first = (low >> half) * bottom + ((low & mask) * bottom >> half)
        second = (low & mask) * top + (first & mask)
        result = low * factor_low + term_low
        carried = (low >> half) * top + (first >> half) + (second >> half) + np.uint64(result < term_low)
        highs[lane], lows[lane] = carried + low * factor_high + highs[lane] * factor_low + term_high, result


@compiled(_multiply_add)
def _fill(lanes: Words, jumps: Words, count: int, numbers: Floats) -> None:
    """Write at least `count` numbers. `lanes` holds high and low words, with the first state in column 0."""
    highs, lows, known = lanes[0], lanes[1], 1
    for jump in jumps[:-1]:  # Each doubles the lanes that are known.
        for lane in range(known):
            highs[known + lane], lows[known + lane] = highs[lane], lows[lane]
        _multiply_add(highs[known : 2 * known], lows[known : 2 * known], jump, jump[3], jump[4])
        known *= 2
    for first in range(0, count, known):
        if first:
            _multiply_add(highs, lows, jumps[-1], jumps[-1, 3], jumps[-1, 4])
        block = numbers[first : first + known]
        for lane in range(len(block)):
            folded, turn = highs[lane] ^ lows[lane], highs[lane] >> np.uint64(58)
            bits = folded >> turn | folded << (np.uint64(64) - turn & np.uint64(63))
            block[lane] = np.int64(bits >> np.uint64(11)) * 2.0**-53
