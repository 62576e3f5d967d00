"""Products and combinations of a few long vectors in single precision, on all threads.

BLAS is made for squarer shapes. On these it takes several times as long, and it has no way to sum
single-precision products in double precision.
"""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import Split, shared
from fvot.runtime.lanes import (
    WIDTH,
    Doubles,
    Floats,
    Reals,
    Singles,
    chunks,
    double,
    empty,
    lane_count,
    padded,
    rows,
    width_of,
    zeros,
)
from fvot.runtime.sharing import threads

_BLOCK = 512  # Entries of each vector that are worked on together, so that they stay in the cache.
_PARTS = 8  # Each has its own sums, whichever thread takes it.


def allocated(count: int, size: int) -> Array:
    """Rows for vectors of at least this size. Their length keeps them apart in the cache."""
    return zeros(count, (padded(size, _BLOCK) // _BLOCK | 1) * _BLOCK, dtype=np.float32)


def products(a: Array, b: Array) -> Array:
    """a bᵀ in double precision."""
    sums = zeros(_PARTS, len(a), len(b) * WIDTH)
    _products(a, b, a is b, sums, split=_split(a, b))
    found = sums.reshape(_PARTS, len(a), len(b), WIDTH).sum(axis=(0, 3))
    return np.tril(found) + np.tril(found, -1).T if a is b else found


def combine(weights: Array, vectors: Array, out: Array, keep: bool = False) -> None:
    """out = weights × vectors, or if `keep`, add that. The two may overlap."""
    scratch = empty(_PARTS, len(out), _BLOCK, dtype=np.float32)
    weights = np.ascontiguousarray(weights, dtype=float)
    _combine(weights, vectors, keep, scratch, out, split=_split(vectors, out))


def _split(a: Array, b: Array) -> Split:
    return Split(threads.blocks(range(_PARTS), a.size + b.size))


@shared("sums")
def _products(a: Singles, b: Singles, lower: bool, sums: Doubles) -> None:
    blocks, width, last = lane_count(a) // _BLOCK, width_of(a), rows(a).stop - 1
    for part in rows(sums):
        for block in range(part * blocks // _PARTS, (part + 1) * blocks // _PARTS):
            for j in rows(b):
                # Four sums hide each other's delay.
                for i in range(j if lower else 0, last + 1, 4):
                    i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
                    s0, s1 = sums[part, i, j * width], sums[part, i1, j * width]
                    s2, s3 = sums[part, i2, j * width], sums[part, i3, j * width]
                    for k in range(block * _BLOCK, (block + 1) * _BLOCK, width):
                        own = double(b[j, k])
                        s0, s1 = s0 + own * a[i, k], s1 + own * a[i1, k]
                        s2, s3 = s2 + own * a[i2, k], s3 + own * a[i3, k]
                    sums[part, i, j * width], sums[part, i1, j * width] = s0, s1
                    sums[part, i2, j * width], sums[part, i3, j * width] = s2, s3


@shared("scratch")
def _combine(weights: Reals, vectors: Singles, keep: bool, scratch: Singles, out: Singles) -> None:
    blocks, times = lane_count(out) // _BLOCK, range(0, _BLOCK, width_of(out))
    for part in rows(scratch):
        for block in range(part * blocks // _PARTS, (part + 1) * blocks // _PARTS):
            first = block * _BLOCK
            for i in rows(out):
                for k in times:
                    scratch[part, i, k] = out[i, first + k] if keep else 0
                for j in rows(vectors):
                    weight = weights[i, j]
                    for k in times:
                        scratch[part, i, k] += weight * vectors[j, first + k]
            for i in rows(out):
                for k in times:
                    out[i, first + k] = scratch[part, i, k]


@shared("out")
def narrow(values: Reals, out: Floats) -> None:
    """Copy a flat vector into single precision."""
    for i in rows(out):
        out[i] = values[i]


@shared("out")
def exchange_sum(values: Floats, out: Reals) -> None:
    """Give two flat vectors their sum."""
    for i in rows(out):
        values[i] = out[i] = out[i] + values[i]


@shared("out")
def clear(out: Doubles) -> None:
    """Fill a field with 0."""
    for row in rows(out):
        for k in chunks(out):
            out[row, k] = 0
