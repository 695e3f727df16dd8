"""A Numba value that holds one float32 for each image of a block.

Numba's loop vectoriser keeps running sums in memory and gives up on short loops. Naming the
vector type keeps them in registers, and LLVM still maps it to whatever the processor has.
Indices are flat and unchecked. Numba's cache does not notice an edit to this file: delete
`__pycache__` after one.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16

intrinsic: Any = extending.intrinsic  # Callers leave out the first, typing argument.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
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
        place = _pointer(context, builder, signature, args, ir.VectorType(ir.IntType(8), LANES))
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
def spread(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th value of a contiguous float32 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, signature, args, ir.FloatType()))
        first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))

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


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """The square root of every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm_call(builder, "llvm.sqrt", args)

    return _lanes(_lanes), emit
