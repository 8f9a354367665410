"""Increasing convex functions of bits, held as quadratic pieces. A function's slope is called its price."""

from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats, Ints, compiled

BITS, VALUE, PRICE, BEND = range(4)


class Points(NamedTuple):
    """Points on functions, and the piece that each lies in."""

    bits: Floats
    value: Floats
    price: Floats
    piece: Ints


class Curves(NamedTuple):
    """Many functions in one array. Each has a column for every piece, and a last column for its right end.

    The methods read the functions numbered `which`. Their arguments broadcast.
    """

    pieces: Floats  # (4, P) bits, value, price and second derivative at the piece's left end
    starts: Ints  # (count + 1,) function k has the columns from starts[k] up to starts[k + 1]

    @classmethod
    def line(cls, price: float, length: float) -> "Curves":
        """One function: price × bits, for up to `length` bits."""
        return cls(np.array([[0.0, length], [0.0, price * length], [price, price], [0.0, 0.0]]), np.array([0, 2]))

    def value(self, which: Ints, bits: Floats) -> Floats:
        """Their values at these bits."""
        return self.at(which, bits).value

    def price(self, which: Ints, bits: Floats) -> Floats:
        """Their slopes; at a kink, the higher one."""
        return self.at(which, bits).price

    def bits_at(self, which: Ints, price: Floats) -> Floats:
        """The most bits at which each function's slope is at most `price`; its left end if there are none."""
        return self.at(which, price, PRICE).bits

    def at(self, which: Ints, keys: Floats, field: int = BITS) -> Points:
        """The points at which `field`, the bits or the price, reaches the keys."""
        which, keys = np.broadcast_arrays(which, keys)
        found, piece = np.empty((3, keys.size)), self.starts.take(which.ravel())
        last = self.starts[1:].take(which.ravel()) - 2
        _read(
            self.pieces, field, keys.astype(np.float64).ravel(), piece, last, int((last - piece).max(initial=0)), found
        )
        bits, value, price = found.reshape(3, *keys.shape)
        return Points(bits, value, price, piece.reshape(keys.shape))


@compiled()
def _read(pieces: Floats, field: int, keys: Floats, found: Ints, last: Ints, span: int, points: Floats) -> None:
    """Move `found` on to the last piece that starts at or below each key, and write the point in it."""
    while span > 0:  # Side by side, the binary searches wait for memory together.
        step = (span + 1) >> 1
        span -= step
        for row in range(len(keys)):
            probe = min(found[row] + step, last[row])
            found[row] += (probe - found[row]) * (pieces[np.uint64(field), np.uint64(probe)] <= keys[row])
    for row in range(len(keys)):
        piece = np.uint64(found[row])
        start, price, bend = pieces[BITS, piece], pieces[PRICE, piece], pieces[BEND, piece]
        if field == BITS:
            bits = max(keys[row], start)
        else:
            bits = pieces[BITS, found[row] + 1]
            if keys[row] < price + bend * (bits - start):
                bits = start + (keys[row] - price) / bend if keys[row] > price else start
        points[BITS, row], points[PRICE, row] = bits, price + bend * (bits - start)
        points[VALUE, row] = pieces[VALUE, piece] + (bits - start) * (price + 0.5 * bend * (bits - start))
