"""The vocabulary of `fvot.runtime.lanes`, as Numba types and LLVM instructions.

Numba's own loops are vectorised only when LLVM can prove it safe, which indexing by a mesh defeats.
Explicit vectors always are. This module is imported only to compile.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from fvot.runtime import lanes

_INT32 = ir.IntType(32)


class Vector(types.Type):
    """A few floating-point numbers in registers."""

    def __init__(self, dtype: types.Float, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    def unify(self, context: Any, other: types.Type) -> Vector | None:
        """A number takes the vector's precision; of two vectors, the finer one wins."""
        if isinstance(other, Vector):
            return Vector(max(self.dtype, other.dtype), self.width)
        return self if isinstance(other, types.Number) else None


class Buffer(types.Type):
    """An array as a kernel sees it: an address and a shape, with no owner and no checks.

    An index gives a vector of `width` lanes, or a plain number if that is 0.
    """

    def __init__(self, stored: types.Number, width: int) -> None:
        self.stored, self.width, self.halves = stored, width, stored == types.uint16
        number = types.float32 if self.halves else self.stored
        self.item = Vector(number, width) if width else number
        super().__init__(f"Buffer({self.stored}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.width))


@register_model(Buffer)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, kind: Buffer) -> None:
        sizes = [(name, types.int64) for name in ("start", "stop", "stride", "lanes")]
        super().__init__(manager, kind, [("data", types.CPointer(kind.stored)), *sizes])


def _define(name: Any, typer: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Give `name` the result type that `typer` finds, and the code that is decorated."""
    type_callable(name)(lambda context: typer)
    return lower_builtin(name, *arguments)


def _integers(values: Sequence[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INT32, len(values)), list(values))


@lower_cast(types.Number, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(empty, number, _INT32(0))
    return builder.shuffle_vector(first, empty, _integers([0] * target.width))


@lower_cast(Vector, Vector)
def _convert(context: Any, builder: Any, source: Vector, target: Vector, value: Any) -> Any:
    convert = builder.fpext if target.dtype > source.dtype else builder.fptrunc
    return convert(value, context.get_value_type(target))


# Arithmetic


def _common(a: types.Type, b: types.Type) -> Vector | None:
    if isinstance(a, Vector):
        return a.unify(None, b)
    return b.unify(None, a) if isinstance(b, Vector) else None


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        context.cast(builder, value, kind, signature.return_type)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _define_arithmetic(name: str, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for symbol in (getattr(operator, name), getattr(operator, "i" + name)):
        _define(symbol, _common, Vector, Vector)(generate)
        lower_builtin(symbol, Vector, types.Number)(generate)
        lower_builtin(symbol, types.Number, Vector)(generate)


for _names in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_arithmetic(*_names)


def _same(vector: types.Type) -> Vector | None:
    return vector if isinstance(vector, Vector) else None


@_define(operator.neg, _same, Vector)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


def _define_by_lane(name: Any, intrinsic: str) -> None:
    @_define(name, _same, Vector)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type
        full = f"llvm.{intrinsic}.v{vector.width}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), values)


_define_by_lane(lanes.sqrt, "sqrt")
_define_by_lane(lanes.magnitude, "fabs")


def _define_on_numbers(name: str) -> None:
    """Numba's own versions call the C library by name, which kernels may not."""

    def typer(number: types.Type) -> types.Type | None:
        return types.float64 if isinstance(number, types.Number) else None

    @_define(getattr(lanes, name), typer, types.Number)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (number,) = _operands(context, builder, signature, values)
        return builder.call(
            builder.module.declare_intrinsic(f"llvm.{name}", [number.type]), [number]
        )


for _name in "sqrt", "exp", "log":
    _define_on_numbers(_name)


@_define(lanes.double, lambda vector: _same(vector) and Vector(types.float64, vector.width), Vector)
@_define(lanes.single, lambda vector: _same(vector) and Vector(types.float32, vector.width), Vector)
def _cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _operands(context, builder, signature, values)[0]


def _define_shift(name: Any, first: Callable[[int], int]) -> None:
    @_define(name, _common, types.Any, types.Any)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        picked = _integers(range(2 * width)[first(width) :][:width])
        return builder.shuffle_vector(*_operands(context, builder, signature, values), picked)


_define_shift(lanes.earlier, lambda width: width - 1)
_define_shift(lanes.later, lambda width: 1)


def _define_recurrence(name: Any, way: int) -> None:
    """By doubling: each round takes in lanes twice as far away, so 8 lanes take 3 rounds."""

    @_define(name, lambda factors, terms, beyond: _same(terms), Vector, Vector, types.Any)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors, terms, beyond = _operands(context, builder, signature, values)
        width, flags = signature.return_type.width, ("contract",)

        def moved(vector: Any, distance: int, fill: float) -> Any:
            sources = [k - way * distance for k in range(width)]
            picked = _integers([k if 0 <= k < width else width for k in sources])
            return builder.shuffle_vector(vector, ir.Constant(vector.type, [fill] * width), picked)

        def plus(other: Any) -> Any:
            return builder.fadd(terms, builder.fmul(factors, other, flags=flags), flags=flags)

        for distance in (2**k for k in range(width.bit_length() - 1)):
            terms = plus(moved(terms, distance, 0.0))
            factors = builder.fmul(factors, moved(factors, distance, 1.0))
        nearest = _integers([width - 1 if way > 0 else 0] * width)
        return plus(builder.shuffle_vector(beyond, beyond, nearest))


_define_recurrence(lanes.run_forward, 1)
_define_recurrence(lanes.run_backward, -1)


@_define(lanes.picked, lambda vector, a, b, c, d: _same(vector), Vector, *[types.Integer] * 4)
def _picked(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    found = values[0]  # The numbers are constants, so LLVM makes one shuffle of all this.
    for lane, source in enumerate(values[1:]):
        number = builder.extract_element(values[0], source)
        found = builder.insert_element(found, number, _INT32(lane))
    return found


@_define(lanes.first_lane, lambda vector: getattr(vector, "dtype", None), Vector)
def _first_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(values[0], _INT32(0))


# Indexing


def _fields(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of array[row], array[row, lane] or array[row, band, lane]."""
    array, kind = _fields(context, builder, signature, values), signature.args[1]
    parts = [(values[1], kind)]
    if isinstance(kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), kind, strict=True))
    row, *within = (context.cast(builder, *part, types.int64) for part in parts)
    if signature.args[0].width == 0 and not within:
        return builder.gep(array.data, [row])
    offset = builder.mul(row, array.stride)
    if len(within) == 2:
        offset = builder.add(offset, builder.mul(within[0], array.lanes))
    return builder.gep(array.data, [builder.add(offset, within[-1]) if within else offset])


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    vector = ir.VectorType(context.get_value_type(array.stored), array.width)
    return builder.bitcast(_address(context, builder, signature, values), vector.as_pointer())


def _item(array: types.Type, index: types.Type) -> types.Type | None:
    if not isinstance(array, Buffer):
        return None
    return types.int64 if array.item == types.int32 else array.item


@_define(operator.getitem, _item, Buffer, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    if array.width == 0:
        number = builder.load(_address(context, builder, signature, values))
        return context.cast(builder, number, array.item, signature.return_type)
    vector = builder.load(_vector_address(context, builder, signature, values), align=1)
    if array.halves:
        shift = _integers([16] * array.width)
        bits = builder.shl(builder.zext(vector, shift.type), shift)
        return builder.bitcast(bits, context.get_value_type(array.item))
    return vector


def _nothing(array: types.Type, index: types.Type, value: types.Type) -> types.Type | None:
    return types.none if isinstance(array, Buffer) else None


@_define(operator.setitem, _nothing, Buffer, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    item = context.cast(builder, values[2], signature.args[2], array.item)
    if array.halves:
        half, shift = _integers([0x8000] * array.width), _integers([16] * array.width)
        rounded = builder.lshr(builder.add(builder.bitcast(item, half.type), half), shift)
        item = builder.trunc(rounded, ir.VectorType(ir.IntType(16), array.width))
    locate = _address if array.width == 0 else _vector_address
    builder.store(item, locate(context, builder, signature, values), align=1)
    return context.get_dummy_value()


def _request(builder: Any, address: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    manner = _INT32(0), _INT32(3), _INT32(1)  # Read, keep, data.
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *manner])


@_define(lanes.prefetch, lambda array, index: types.none, Buffer, types.Any)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _request(builder, _address(context, builder, signature, values))
    return context.get_dummy_value()


@_define(lanes.fetch_row, lambda array, row: types.none, Buffer, types.Integer)
def _fetch_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = _address(context, builder, signature, values)
    count = _fields(context, builder, signature, values).stride
    step = count.type(8 * lanes.LINE // signature.args[0].stored.bitwidth)
    with cgutils.for_range_slice(builder, count.type(0), count, step) as (offset, _):
        _request(builder, builder.gep(first, [offset]))
    return context.get_dummy_value()


# Threads


@_define(lanes.atomic_read, lambda array, index: types.int64, Buffer, types.Any)
def _atomic_read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load_atomic(_address(context, builder, signature, values), "seq_cst", 8)


def _define_atomic(name: Any, operation: str) -> None:
    @_define(name, lambda array, index, value: types.int64, Buffer, types.Any, types.Integer)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        value = context.cast(builder, values[2], signature.args[2], types.int64)
        return builder.atomic_rmw(operation, address, value, "seq_cst")


_define_atomic(lanes.atomic_swap, "xchg")
_define_atomic(lanes.atomic_add, "add")


@_define(lanes.call, lambda address, argument: types.none, types.Integer, types.Integer)
def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(values, signature.args, strict=True)
    address, argument = (context.cast(builder, *pair, types.int64) for pair in pairs)
    kind = ir.FunctionType(ir.VoidType(), [argument.type])
    builder.call(builder.inttoptr(address, kind.as_pointer()), [argument])
    return context.get_dummy_value()


# Shapes


def _range(context: Any, builder: Any, start: Any, stop: Any, step: int) -> Any:
    state = context.make_helper(builder, types.range_state64_type)
    state.start, state.stop, state.step = start, stop, stop.type(step)
    return state._getvalue()


@_define(lanes.rows, lambda array: types.range_state64_type, Buffer)
def _rows(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = _fields(context, builder, signature, values)
    return _range(context, builder, array.start, array.stop, 1)


@_define(lanes.chunks, lambda array: types.range_state64_type, Buffer)
def _chunks(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = _fields(context, builder, signature, values).stride
    return _range(context, builder, count.type(0), count, signature.args[0].width)


@_define(lanes.lane_count, lambda array: types.int64, Buffer)
def _lane_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _fields(context, builder, signature, values).lanes


@_define(lanes.width_of, lambda array: types.int64, Buffer)
def _width_of(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_constant(types.int64, signature.args[0].width)


@_define(lanes.scalars, lambda array: Buffer(array.stored, 0), Buffer)
def _scalars(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return values[0]
