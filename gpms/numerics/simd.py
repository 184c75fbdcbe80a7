"""A SIMD vector of eight float64 values for compiled code, with +, -, *, /, `log` and `exp`.

Numba vectorizes neither logarithms nor loops as short as those over a view's columns. LLVM maps these
vectors to whatever registers the machine has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

WIDTH = 8

# Callers leave out the first argument, the typing context, which type checkers cannot know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)
_FUSED = ("contract",)
_MANTISSA_BITS = 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="SimdVector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, _FLOATS)


def _operation(result: Any, emit: Callable[..., Any], *argument_types: Any) -> tuple[Any, Callable[..., Any]]:
    """Type an intrinsic. `emit` gets an array as a pointer to its first element and a float as a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def lower(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Float):
                first = builder.insert_element(_FLOATS(ir.Undefined), value, _INT32(0))
                return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))
            return value

        emitted = emit(builder, *map(lower, signature.args, values))
        return context.get_dummy_value() if result is types.void else emitted

    return result(*argument_types), generate


def _address(builder: Any, data: Any, start: Any, array: Any) -> tuple[Any, Any]:
    """Return a pointer to the vector that starts there, and its type, which has the array's precision."""
    assert array.layout == "C", "a vector is read from consecutive elements"
    stored = _SINGLES if array.dtype == types.float32 else _FLOATS
    return builder.bitcast(builder.gep(data, [start]), stored.as_pointer()), stored


def _floats(value: float) -> Any:
    return _FLOATS([value] * WIDTH)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Emit Σ coefficients[i] x^i by Estrin's scheme, whose chains of dependent operations are short."""
    terms = [_floats(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        paired = [builder.fadd(a, builder.fmul(b, x, flags=_FUSED), flags=_FUSED) for a, b in pairs]
        terms, x = paired + terms[2 * len(paired) :], builder.fmul(x, x)
    return terms[0]


def _reduce(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (4, 2, 1):
        partners = ir.VectorType(_INT32, WIDTH)([element ^ step for element in range(WIDTH)])
        x = combine(x, builder.shuffle_vector(x, x, partners))
    return builder.extract_element(x, _INT32(0))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return the vector `array.flat[start : start + WIDTH]` of a contiguous float64 or float32 array."""

    def emit(builder: Any, data: Any, at: Any) -> Any:
        pointer, stored = _address(builder, data, at, array)
        x = builder.load(pointer, align=4)
        return x if stored is _FLOATS else builder.fpext(x, _FLOATS)

    return _operation(_vector, emit, array, types.intp)


@intrinsic
def store(_: Any, array: Any, start: Any, x: Any) -> Any:
    """Write the vector x to `array.flat[start : start + WIDTH]`."""

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        pointer, stored = _address(builder, data, at, array)
        builder.store(value if stored is _FLOATS else builder.fptrunc(value, stored), pointer, align=4)

    return _operation(types.void, emit, array, types.intp, x)


@intrinsic
def gather(_: Any, array: Any, shift: Any, positions: Any, start: Any) -> Any:
    """Return the vector `array.flat[shift + positions[start : start + WIDTH]]`."""

    def emit(builder: Any, data: Any, by: Any, where: Any, at: Any) -> Any:
        data, where, x = builder.gep(data, [by]), builder.gep(where, [at]), _FLOATS(ir.Undefined)
        for element in range(WIDTH):
            position = builder.load(builder.gep(where, [cgutils.intp_t(element)]))
            x = builder.insert_element(x, builder.load(builder.gep(data, [position])), _INT32(element))
        return x

    return _operation(_vector, emit, array, types.intp, positions, types.intp)


@intrinsic
def repeat(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every element."""
    return _operation(_vector, lambda builder, x: x, types.float64)


@intrinsic
def if_present(_: Any, x: Any, then: Any, otherwise: Any) -> Any:
    """Return `np.where(np.isnan(x), otherwise, then)` as a vector."""
    return _operation(
        _vector, lambda b, x, *ab: b.select(b.fcmp_ordered("ord", x, x), *ab), x, then, otherwise
    )


@intrinsic
def keep_first(_: Any, x: Any, count: Any, otherwise: Any) -> Any:
    """Return a vector with the first `count` elements of x, and `otherwise` in the rest."""

    def emit(builder: Any, x: Any, count: Any, otherwise: Any) -> Any:
        first = builder.insert_element(_INTEGERS(ir.Undefined), count, _INT32(0))
        counts = builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))
        return builder.select(builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), counts), x, otherwise)

    return _operation(_vector, emit, x, types.intp, types.float64)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of two vectors in each element."""
    return _operation(_vector, _larger, a, b)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Return the square root of each element."""

    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.sqrt.v8f64"), [x])

    return _operation(_vector, emit, x)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Return the sum of a vector's elements."""
    return _operation(types.float64, lambda builder, x: _reduce(builder, x, builder.fadd), x)


@intrinsic
def running_sums(_: Any, x: Any) -> Any:
    """Return the cumulative sums of a vector's elements."""

    def emit(builder: Any, x: Any) -> Any:
        for step in (1, 2, 4):
            earlier = ir.VectorType(_INT32, WIDTH)([i - step if i >= step else WIDTH for i in range(WIDTH)])
            x = builder.fadd(x, builder.shuffle_vector(x, _floats(0), earlier))
        return x

    return _operation(_vector, emit, x)


@intrinsic
def count_at_most(_: Any, x: Any, limit: Any) -> Any:
    """Return how many elements of a vector do not exceed `limit`."""

    def emit(builder: Any, x: Any, limit: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", x, limit), ir.IntType(WIDTH))
        return builder.ctpop(builder.zext(bits, cgutils.intp_t))

    return _operation(types.intp, emit, x, types.float64)


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """Return the largest of a vector's elements."""
    return _operation(types.float64, lambda b, x: _reduce(b, x, lambda p, q: _larger(b, p, q)), x)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """Return the logarithm of positive normal numbers, to a relative error below 1e-13."""

    def emit(builder: Any, x: Any) -> Any:
        # x = 2^e m with m within a factor √2 of 1, and log m = 2 atanh s for s = (m - 1) / (m + 1).
        bits, shift = builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS)
        e = builder.ashr(builder.sub(bits, _integers(_SQRT_HALF_BITS)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _floats(1)), builder.fadd(m, _floats(1)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * i + 1) for i in range(8)])
        whole = builder.sitofp(builder.trunc(e, ir.VectorType(_INT32, WIDTH)), _FLOATS)
        whole = builder.fmul(whole, _floats(math.log(2)))
        return builder.fadd(whole, builder.fmul(s, series, flags=_FUSED), flags=_FUSED)

    return _operation(_vector, emit, x)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """Return the exponential of numbers up to 700, to a relative error below 1e-12. Below -600 it is 0."""

    def emit(builder: Any, x: Any) -> Any:
        # x = e log 2 + r. Adding 1.5 × 2^52 rounds e to an integer and leaves it in the low bits.
        rounder = _floats(1.5 * 2**_MANTISSA_BITS)
        shifted = builder.fadd(builder.fmul(x, _floats(1 / math.log(2))), rounder)
        whole = builder.fmul(builder.fsub(shifted, rounder), _floats(math.log(2)), flags=_FUSED)
        r = builder.fsub(x, whole, flags=_FUSED)
        series = _polynomial(builder, r, [1 / math.factorial(i) for i in range(11)])
        e = builder.shl(builder.bitcast(shifted, _INTEGERS), _integers(_MANTISSA_BITS))
        power = builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), e), _FLOATS)
        return builder.select(builder.fcmp_ordered(">", x, _floats(-600)), power, _floats(0))

    return _operation(_vector, emit, x)


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    """Give an arithmetic operator its meaning between vectors, or between a vector and a float."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kinds = (kind if kind == _vector else types.float64 for kind in (a, b))
        return _operation(
            _vector, lambda builder, *ab: getattr(builder, instruction)(*ab, flags=_FUSED), *kinds
        )

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda a, b: apply(a, b)) if _vector in (a, b) else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
