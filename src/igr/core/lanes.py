"""Eight float64 values as one value inside kernels.

The loop vectoriser spends most of a short triangular row in its scalar remainder, so the scan states its vectors
itself. LLVM maps them to whatever the machine has: one AVX-512 register, two of AVX2, four of NEON.

numba's cache does not notice edits to this file: delete the `__pycache__` folders after changing it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from igr.core.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
Lanes = Any  # What these values are to a type checker: they exist only in compiled code.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic  # Callers omit `typing`.


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + WIDTH)
    start = -raw.ctypes.data // 8 % WIDTH
    return raw[start : start + size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]], inbounds=True)


def _broadcast(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _call(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), arguments)


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """Eight values of a contiguous array, from a flat offset."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def repeat(typing: Any, array: Any, offset: Any) -> Any:
    """One value of a contiguous array, from a flat offset, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, builder.load(_address(context, builder, signature, arguments)))

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[2], pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, arguments: _broadcast(builder, arguments[0])


def _lanewise(build: Callable[..., Any], result: Any = _LANES) -> Callable[..., Any]:
    """The typing of an operation whose arguments are all lanes."""
    return lambda *kinds: (result(*kinds), lambda context, builder, signature, values: build(builder, *values))


@intrinsic
def add_product(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b, fused where the machine can."""
    return _lanewise(lambda builder, t, x, y: _call(builder, "fmuladd", [x, y, t]))(total, a, b)


@intrinsic
def less_product(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total − a·b, fused where the machine can."""
    return _lanewise(lambda builder, t, x, y: _call(builder, "fmuladd", [builder.fneg(x), y, t]))(total, a, b)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", [x]))(value)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))(a, b)


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))(a, b)


@intrinsic
def zero_unless_above(typing: Any, value: Any, a: Any, b: Any) -> Any:
    """`value` in the lanes where a > b, and zero in the others."""
    zero = ir.Constant(_VECTOR, None)
    return _lanewise(lambda builder, v, x, y: builder.select(builder.fcmp_ordered(">", x, y), v, zero))(value, a, b)


@intrinsic
def any_at_most(typing: Any, a: Any, b: Any) -> Any:
    def build(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", x, y), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))

    return _lanewise(build, types.boolean)(a, b)


def _define_operator(symbol: Any, instruction: str) -> None:
    extending.type_callable(symbol)(lambda context: lambda a, b: _LANES if a == b == _LANES else None)
    extending.lower_builtin(symbol, _LanesType, _LanesType)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
