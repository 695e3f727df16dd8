"""The operations on vectors that `lanes` offers, in LLVM's instructions.

Indices are flat and unchecked. Numba's cache does not notice an edit to this file: delete
`__pycache__` after one.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from imgcluster.runtime.lanes import LANES

intrinsic: Any = extending.intrinsic  # Callers leave out the first, typing argument.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, args: Any, element: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, element.as_pointer()), [args[1]], inbounds=True)


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _llvm_call(builder: Any, name: str, args: Any) -> Any:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, prototype, f"{name}.v{LANES}f32")
    return builder.call(function, args)


@intrinsic
def zeros(typing: Any) -> Any:
    """Zero in every lane."""
    return _lanes(), lambda context, builder, signature, args: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th run of LANES values in a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, _VECTOR), align=4)

    return _lanes(array, types.intp), emit


@intrinsic
def load_bytes(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th run of LANES signed bytes in any contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _pointer(context, builder, signature, args, _BYTES)
        return builder.sitofp(builder.load(place, align=1), _VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the `index`-th run of LANES values in a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args, _VECTOR), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def store_bytes(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write whole numbers as the `index`-th run of LANES signed bytes in any contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _pointer(context, builder, signature, args, _BYTES)
        builder.store(builder.fptosi(args[2], _BYTES), place, align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_every_lane(builder, args[0])

    return _lanes(types.float32), emit


@intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th value of a contiguous float32 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, signature, args, ir.FloatType()))
        return _in_every_lane(builder, value)

    return _lanes(array, types.intp), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load the `index`-th value of a contiguous float32 array into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _pointer(context, builder, signature, args, ir.FloatType())
        prototype = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(0), _INDEX(3), _INDEX(1)])  # Read, keep, data.
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


def _binary(instruction: str) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return _lanes(_lanes, _lanes), emit

    return intrinsic(typer)


add, subtract, multiply, divide = map(_binary, ("fadd", "fsub", "fmul", "fdiv"))


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, as one instruction where the processor has it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm_call(builder, "llvm.fmuladd", args)

    return _lanes(_lanes, _lanes, _lanes), emit


def _unary(function: str) -> Any:
    def typer(typing: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _llvm_call(builder, function, args)

        return _lanes(_lanes), emit

    return intrinsic(typer)


sqrt, absolute, rint = map(_unary, ("llvm.sqrt", "llvm.fabs", "llvm.rint"))


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def any_bits_at_most(typing: Any, a: Any, bits: Any) -> Any:
    """Whether any lane, read as a whole number, is at most `bits`. Positive floats sort so too."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit = _in_every_lane(builder, builder.bitcast(args[1], ir.FloatType()))
        whole = (builder.bitcast(x, ir.VectorType(_INDEX, LANES)) for x in (args[0], limit))
        mask = builder.bitcast(builder.icmp_signed("<=", *whole), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes, types.int32), emit


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes, in one fixed order: the upper half is added to the lower in turn."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, half = args[0], LANES // 2
        while half:
            order = [(lane + half) % LANES for lane in range(LANES)]
            upper = builder.shuffle_vector(sums, sums, ir.VectorType(_INDEX, LANES)(order))
            sums, half = builder.fadd(sums, upper), half // 2
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_lanes), emit
