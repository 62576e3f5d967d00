"""Arrays whose last axis is time, and the vocabulary that kernels are written in.

All time slices share one mesh. So a field is stored as [cell, time], and a kernel reads each index
once and does its arithmetic on `WIDTH` times at once:

    @kernel
    def jumps(left: Indices, right: Indices, values: Doubles, out: Doubles) -> None:
        for face in rows(left):
            for k in chunks(out):
                out[face, k] = values[right[face], k] - values[left[face], k]

Inside a kernel, `values[cell, k]` is the vector of lanes k to k + WIDTH − 1, and `values[cell,
k - 1]` is the same one time earlier. Vectors mix with numbers as NumPy's arrays do. Nothing checks
an index. `fvot.runtime.compiler.vectors` teaches all this to Numba.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from fvot.runtime.arrays import Array

# Lanes in a vector: a cache line of doubles, which LLVM splits for narrower registers. A rank with
# few slices would leave most of them empty, so 1, 2 and 4 lanes get kernels of their own.
WIDTH = 8
WIDTHS = (WIDTH, 4, 2, 1)
LINE = 64  # Bytes in a cache line.


class Storage(NamedTuple):
    """How a kernel sees an array: its NumPy type, and whether an index gives a vector."""

    dtype: type
    vectors: bool


# The types of a kernel's arguments. Each stands for a contiguous array, or for a `Window`.
Indices = Annotated[Any, Storage(np.int32, False)]
Words = Annotated[Any, Storage(np.int64, False)]
Reals = Annotated[Any, Storage(np.float64, False)]
Floats = Annotated[Any, Storage(np.float32, False)]
Doubles = Annotated[Any, Storage(np.float64, True)]
Singles = Annotated[Any, Storage(np.float32, True)]
# The upper halves of single-precision numbers (bfloat16): the same range, and 2 to 3 digits.
Halves = Annotated[Any, Storage(np.uint16, True)]


class Window(NamedTuple):
    """Some rows of an array that no rank holds whole. Kernels index them by global number."""

    values: Array
    rows: range

    @classmethod
    def zeros(cls, rows: range, *shape: int, dtype: Any = np.float64) -> Window:
        """A new window, each of whose rows has `shape`."""
        return cls(zeros(len(rows), *shape, dtype=dtype), rows)

    def part(self, rows: range) -> Window:
        """A view of some of its rows."""
        first = rows.start - self.rows.start
        return Window(self.values[first : first + len(rows)], rows)


def padded(count: int, width: int = WIDTH) -> int:
    """The number of lanes that hold `count` times."""
    return -(-count // width) * width


def first_lanes(lanes: int) -> Array:
    """The first lane of each vector, as `Indices`."""
    return indices(range(0, lanes, math.gcd(lanes, WIDTH)))


def zeros(*shape: int, dtype: Any = np.float64) -> Array:
    """An array that starts on a cache line, with zeros round it for shifted reads to land on."""
    return _aligned(np.zeros, shape, dtype)


def empty(*shape: int, dtype: Any = np.float64) -> Array:
    """The same with any values inside, for a kernel to overwrite."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[..., Array], shape: tuple[int, ...], dtype: Any) -> Array:
    size, line = math.prod(shape), LINE // np.dtype(dtype).itemsize
    memory = allocate(size + 3 * line, dtype)
    first = line + -address_of(memory) % LINE // memory.itemsize
    memory[:first] = memory[first + size :] = 0
    return memory[first : first + size].reshape(shape)


def address_of(array: Array) -> int:
    """That of a contiguous array's first item."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # The quicker way, by far.
    except (TypeError, ValueError):  # It is read-only, or empty.
        return array.ctypes.data


def indices(values: Any) -> Array:
    """Whole numbers as a kernel's `Indices`."""
    return np.ascontiguousarray(values, dtype=np.int32)


# What follows means something inside kernels only.


def rows(array: Array) -> range:
    """The numbers of an array's rows."""
    raise NotImplementedError


def chunks(array: Array) -> range:
    """The first lane of each vector in a row; of a row with bands, through all its bands."""
    raise NotImplementedError


def lane_count(array: Array) -> int:
    """The length of an array's last axis."""
    raise NotImplementedError


def width_of(array: Array) -> int:
    """The number of lanes in an array's vectors."""
    raise NotImplementedError


def scalars(array: Array) -> Array:
    """The same array, indexed one lane at a time."""
    raise NotImplementedError


def sqrt(vector: Any) -> Any:
    """The root of each lane, or of a number."""
    raise NotImplementedError


def magnitude(vector: Any) -> Any:
    """The absolute value of each lane."""
    raise NotImplementedError


def exp(number: float) -> float:
    """The exponential."""
    raise NotImplementedError


def log(number: float) -> float:
    """The natural logarithm."""
    raise NotImplementedError


def double(vector: Any) -> Any:
    """The same values in double precision."""
    raise NotImplementedError


def single(vector: Any) -> Any:
    """The same values rounded to single precision."""
    raise NotImplementedError


def earlier(previous: Any, vector: Any) -> Any:
    """`vector` one time earlier: the last lane of `previous`, and then all of its own but one."""
    raise NotImplementedError


def later(vector: Any, following: Any) -> Any:
    """`vector` one time later: its lanes from the second on, and then the first of `following`."""
    raise NotImplementedError


def run_forward(factors: Any, terms: Any, previous: Any) -> Any:
    """The x with x[k] = terms[k] + factors[k] x[k − 1], that follows on the `previous` vector."""
    raise NotImplementedError


def run_backward(factors: Any, terms: Any, following: Any) -> Any:
    """The same with x[k + 1], which leads up to the `following` vector."""
    raise NotImplementedError


def picked(vector: Any, a: int, b: int, c: int, d: int) -> Any:
    """Of a vector of four lanes, those with these numbers."""
    raise NotImplementedError


def first_lane(vector: Any) -> float:
    """The number in lane 0."""
    raise NotImplementedError


def prefetch(array: Array, index: Any) -> None:
    """Ask for `array[index]` to be brought into the cache. It need not exist."""
    raise NotImplementedError


def fetch_row(array: Array, row: int) -> None:
    """The same for a whole row."""
    raise NotImplementedError


def atomic_read(array: Array, index: Any) -> int:
    """Read one of some `Words`. All that its last writer had written before is then seen too."""
    raise NotImplementedError


def atomic_swap(array: Array, index: Any, value: int) -> int:
    """Write one and return the old one, with no other thread in between."""
    raise NotImplementedError


def atomic_add(array: Array, index: Any, value: int) -> int:
    """Likewise add to one."""
    raise NotImplementedError


def call(address: int, argument: int) -> None:
    """Run the machine code there."""
    raise NotImplementedError
