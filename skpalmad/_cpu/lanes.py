"""An explicit vector of 32 doubles for kernels; LLVM splits it into the CPU's registers.

Numba's own vectoriser cannot keep a band of diagonals in registers across an early exit, nor
sum a dot product without licence to reorder everything else.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: _Lanes) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _indices(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT32, len(values)), values)


def _splat(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, _indices([0] * LANES))


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _fold(builder: Any, vector: Any, combine: Any, down_to: int) -> Any:
    """Combine the halves of a vector until `down_to` lanes remain."""
    while vector.type.count > down_to:
        half = vector.type.count // 2
        low = builder.shuffle_vector(vector, vector, _indices(range(half)))
        high = builder.shuffle_vector(vector, vector, _indices(range(half, 2 * half)))
        vector = combine(low, high)
    return vector


def _bits(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(ir.IntType(64), LANES))


def _sign_mask(builder: Any, bits: Any) -> Any:
    negative = builder.icmp_signed("<", bits, ir.Constant(bits.type, None))
    return builder.zext(builder.bitcast(negative, ir.IntType(bits.type.count)), ir.IntType(64))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _lanes(types.float64), lambda _c, builder, _s, args: _splat(builder, args[0])


@intrinsic
def load(_: Any, data: Any, index: Any) -> Any:
    """`data[index : index + LANES]`."""
    return (
        _lanes(data, types.int64),
        lambda _c, builder, _s, args: builder.load(_address(builder, *args), align=8),
    )


@intrinsic
def store(_: Any, data: Any, index: Any, vector: Any) -> Any:
    """`data[index : index + LANES] = vector`."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        builder.store(args[2], _address(builder, args[0], args[1]), align=8)
        return context.get_dummy_value()

    return types.none(data, types.int64, _lanes), generate


@intrinsic
def keep_first(_: Any, vector: Any, count: Any) -> Any:
    """Zero all lanes from `count` on."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        positions = ir.Constant(_VECTOR, [float(lane) for lane in range(LANES)])
        kept = builder.fcmp_ordered("<", positions, _splat(builder, args[1]))
        return builder.select(kept, args[0], ir.Constant(_VECTOR, None))

    return _lanes(_lanes, types.float64), generate


@intrinsic
def minus(_: Any, a: Any, b: Any) -> Any:
    """`a - b`; either may be a scalar."""
    return (
        _lanes(a, b),
        lambda _c, builder, _s, args: builder.fsub(*(_splat(builder, arg) for arg in args)),
    )


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`; any may be a scalar."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(function, [_splat(builder, arg) for arg in args])

    return _lanes(a, b, c), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.extract_element(_fold(builder, args[0], builder.fadd, 1), _INT32(0))

    return types.float64(_lanes), generate


@intrinsic
def either_sign(_: Any, a: Any, b: Any) -> Any:
    """Lanes that are negative where `a` or `b` is; only their sign has meaning."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.bitcast(builder.or_(*(_bits(builder, arg) for arg in args)), _VECTOR)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def any_negative(_: Any, vector: Any) -> Any:
    """Whether any lane has its sign bit set."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        mask = _sign_mask(builder, _fold(builder, _bits(builder, args[0]), builder.or_, 4))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes), generate


@intrinsic
def negative_lanes(_: Any, vector: Any) -> Any:
    """A bit for each lane whose sign bit is set."""
    return (
        types.int64(_lanes),
        lambda _c, builder, _s, args: _sign_mask(builder, _bits(builder, args[0])),
    )


@intrinsic
def lowest_lane(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit."""
    return (
        types.int64(types.int64),
        lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(1)),
    )
