"""Explicit vectors of doubles for kernels; LLVM splits them into the CPU's registers.

They take `+`, `-` and `*` with each other and with scalars. Numba's own vectoriser cannot keep a
band of diagonals in registers across an early exit, nor sum a dot product without licence to
reorder everything else.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

# Its type hints do not drop the typing context, which kernels never pass.
intrinsic: Any = extending.intrinsic

LANES = 32
QUAD, OCTET = 4, 8
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def aligned(size: int) -> np.ndarray:
    """Allocate zeros that start on a cache line, so that no block of them straddles one more."""
    buffer = np.zeros(size + OCTET)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size]


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"vector({width})")
        self.width = width


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.width))


def _indices(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT32, len(values)), values)


def _splat(builder: Any, value: Any, width: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, _indices([0] * width))


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    return _pointer(context, builder, signature.args[0], args[0], args[1], width)


def _entry(context: Any, builder: Any, data_type: Any, data: Any, index: Any) -> Any:
    if isinstance(data_type, types.Array):
        data = context.make_array(data_type)(context, builder, data).data
    return builder.gep(data, [index])


def _pointer(context: Any, builder: Any, data_type: Any, data: Any, index: Any, width: int) -> Any:
    vector = ir.VectorType(ir.DoubleType(), width)
    return builder.bitcast(_entry(context, builder, data_type, data, index), vector.as_pointer())


def _fold(builder: Any, vector: Any, combine: Any, down_to: int) -> Any:
    """Combine the halves of a vector until `down_to` lanes remain."""
    while vector.type.count > down_to:
        half = vector.type.count // 2
        low = builder.shuffle_vector(vector, vector, _indices(range(half)))
        high = builder.shuffle_vector(vector, vector, _indices(range(half, 2 * half)))
        vector = combine(low, high)
    return vector


def _bits(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(_INT64, vector.type.count))


def _sign_mask(builder: Any, bits: Any) -> Any:
    negative = builder.icmp_signed("<", bits, ir.Constant(bits.type, None))
    return builder.zext(builder.bitcast(negative, ir.IntType(bits.type.count)), _INT64)


def _define(function: Any, instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        return next((operand for operand in (a, b) if isinstance(operand, _Vector)), None)

    def generate(_c: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = (_splat(builder, arg, signature.return_type.width) for arg in args)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(function)(lambda _: result_type)
    for operands in ((_Vector, _Vector), (_Vector, types.float64), (types.float64, _Vector)):
        lower_builtin(function, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _loader(width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, width), align=8)

    return intrinsic(lambda _, data, index: (_Vector(width)(data, types.int64), generate))


load, load_octet, load_quad = _loader(LANES), _loader(OCTET), _loader(QUAD)


@intrinsic
def store(_: Any, data: Any, index: Any, vector: Any) -> Any:
    """Store a vector: `data[index : index + width] = vector`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector.width), align=8)
        return context.get_dummy_value()

    return types.none(data, types.int64, vector), generate


@intrinsic
def transpose(_: Any, source: Any, index: Any, target: Any, pitch: Any) -> Any:
    """Copy OCTET rows of OCTET, from row `index` on, to those columns of `target`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def at(data: int, position: Any) -> Any:
            return _pointer(context, builder, signature.args[data], args[data], position, OCTET)

        steps = [builder.add(args[1], _INT64(k)) for k in range(OCTET)]
        rows = [builder.load(at(0, builder.mul(k, _INT64(OCTET))), align=8) for k in steps]
        for bit in (1, 2, 4):  # swap that bit of the row's number with the column's
            low = [k if not k & bit else OCTET + k - bit for k in range(OCTET)]
            rows = [
                builder.shuffle_vector(
                    rows[r & ~bit], rows[r | bit], _indices(k + (r & bit) for k in low)
                )
                for r in range(OCTET)
            ]
        for r, row in enumerate(rows):
            builder.store(
                row, at(2, builder.add(args[1], builder.mul(args[3], _INT64(r)))), align=8
            )
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64), generate


@intrinsic
def keep_first(_: Any, vector: Any, count: Any) -> Any:
    """Zero all lanes from `count` on."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        positions = ir.Constant(args[0].type, [float(lane) for lane in range(vector.width)])
        kept = builder.fcmp_ordered("<", positions, _splat(builder, args[1], vector.width))
        return builder.select(kept, args[0], ir.Constant(args[0].type, None))

    return vector(vector, types.float64), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Sum the lanes."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.extract_element(_fold(builder, args[0], builder.fadd, 1), _INT32(0))

    return types.float64(vector), generate


@intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """Return 1 / sqrt of each lane."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        root = builder.module.declare_intrinsic(f"llvm.sqrt.v{vector.width}f64", fnty=kind)
        return builder.fdiv(
            ir.Constant(args[0].type, [1.0] * vector.width), builder.call(root, args)
        )

    return vector(vector), generate


def _extreme(comparison: str) -> Any:
    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        def pick(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

        return builder.extract_element(_fold(builder, args[0], pick, 1), _INT32(0))

    return intrinsic(lambda _, vector: (types.float64(vector), generate))


# The largest and the smallest lane; none may be NaN.
highest, lowest = _extreme(">"), _extreme("<")


@intrinsic
def either_sign(_: Any, a: Any, b: Any) -> Any:
    """Return lanes that are negative where `a` or `b` is; only their sign has meaning."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.bitcast(builder.or_(*(_bits(builder, arg) for arg in args)), args[0].type)

    return a(a, b), generate


@intrinsic
def any_negative(_: Any, vector: Any) -> Any:
    """Tell whether any lane has its sign bit set."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        mask = _sign_mask(builder, _fold(builder, _bits(builder, args[0]), builder.or_, QUAD))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(vector), generate


@intrinsic
def negative_lanes(_: Any, vector: Any) -> Any:
    """Return a bit for each lane whose sign bit is set."""
    return (
        types.int64(vector),
        lambda _c, builder, _s, args: _sign_mask(builder, _bits(builder, args[0])),
    )


@intrinsic
def lowest_lane(_: Any, mask: Any) -> Any:
    """Return the position of the lowest set bit."""
    return (
        types.int64(types.int64),
        lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(1)),
    )


@intrinsic
def acquire(_: Any, flags: Any, index: Any) -> Any:
    """Read `flags[index]`, an int32, and all that was written before its last `release`."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, flags, *args), "acquire", 4)

    return types.int32(flags, types.int64), generate


@intrinsic
def exchange(_: Any, flags: Any, index: Any, value: Any) -> Any:
    """Set `flags[index]` and return what it was, in one step."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        entry = _entry(context, builder, flags, *args[:2])
        return builder.atomic_rmw("xchg", entry, args[2], "acq_rel")

    return types.int32(flags, types.int64, types.int32), generate


@intrinsic
def release(_: Any, flags: Any, index: Any, value: Any) -> Any:
    """Set `flags[index]` after all earlier writes, without waiting for them as `exchange` does."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        builder.store_atomic(args[2], _entry(context, builder, flags, *args[:2]), "release", 4)
        return context.get_dummy_value()

    return types.none(flags, types.int64, types.int32), generate
