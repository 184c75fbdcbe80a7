"""SIMD vectors for compiled code, with +, -, *, /, `log` and `exp`: of 8 float64 values, or of 16 float32.

Numba vectorizes neither logarithms nor loops as short as those over a view's columns. LLVM maps these
vectors to whatever registers the machine has. The second kind comes from `load_singles` and `repeat_single`.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

WIDTH, SINGLES_WIDTH = 8, 16

# Callers leave out the first argument, the typing context, which type checkers cannot know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_INT32 = ir.IntType(32)
_FUSED = ("contract",)


class _VectorType(types.Type):
    """A kind of vector, with what `log` and `exp` need to know of its precision."""

    def __init__(
        self, stored: Any, dtype: type[np.floating], log_terms: int, exp_terms: int, least: float
    ) -> None:
        super().__init__(name=f"SimdVector{stored.count}")
        self.stored, self.log_terms, self.exp_terms, self.least_exponent = stored, log_terms, exp_terms, least
        self.integers = ir.VectorType(ir.IntType(np.finfo(dtype).bits), stored.count)
        self.mantissa_bits = np.finfo(dtype).nmant
        self.sqrt_half_bits = int.from_bytes(dtype(math.sqrt(0.5)).tobytes(), sys.byteorder)


_vector = _VectorType(_FLOATS, np.float64, 8, 11, -600.0)
_singles = _VectorType(ir.VectorType(ir.FloatType(), SINGLES_WIDTH), np.float32, 4, 7, -60.0)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.stored)


def _operation(result: Any, emit: Callable[..., Any], *argument_types: Any) -> tuple[Any, Callable[..., Any]]:
    """Type an intrinsic. `emit` gets an array as a pointer to its first element and a float as a vector."""
    vector = _singles if _singles in (result, *argument_types) else _vector

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def lower(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Float):
                own = context.cast(
                    builder, value, kind, types.float32 if vector == _singles else types.float64
                )
                return _repeated(builder, own, vector.stored.count)
            return value

        emitted = emit(builder, *map(lower, signature.args, values))
        return context.get_dummy_value() if result is types.void else emitted

    return result(*argument_types), generate


def _repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, count)(None))


def _address(builder: Any, data: Any, start: Any, array: Any) -> tuple[Any, Any]:
    """Return a pointer to the vector that starts there, and its type, which has the array's precision."""
    assert array.layout == "C", "a vector is read from consecutive elements"
    stored = _SINGLES if array.dtype == types.float32 else _FLOATS
    return builder.bitcast(builder.gep(data, [start]), stored.as_pointer()), stored


def _like(x: Any, value: float) -> Any:
    """Return a constant vector of the type of x."""
    return x.type([value] * x.type.count)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Emit Σ coefficients[i] x^i by Estrin's scheme, whose chains of dependent operations are short."""
    terms = [_like(x, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        paired = [builder.fadd(a, builder.fmul(b, x, flags=_FUSED), flags=_FUSED) for a, b in pairs]
        terms, x = paired + terms[2 * len(paired) :], builder.fmul(x, x)
    return terms[0]


def _reduce(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    count = step = x.type.count
    while step := step // 2:
        partners = ir.VectorType(_INT32, count)([element ^ step for element in range(count)])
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
def load_singles(_: Any, array: Any, start: Any) -> Any:
    """Return the vector `array.flat[start : start + SINGLES_WIDTH]` of a contiguous float32 array."""
    assert array.layout == "C" and array.dtype == types.float32

    def emit(builder: Any, data: Any, at: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(data, [at]), _singles.stored.as_pointer()), align=4)

    return _operation(_singles, emit, array, types.intp)


@intrinsic
def store(_: Any, array: Any, start: Any, x: Any) -> Any:
    """Write the vector x to `array.flat`, from `start` on."""
    assert x == _vector or array.dtype == types.float32

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        pointer, stored = _address(builder, data, at, array)
        if x == _vector and stored is not _FLOATS:
            value = builder.fptrunc(value, stored)
        builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)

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
def repeat_single(_: Any, value: Any) -> Any:
    """Return a vector of float32 with `value` in every element."""
    return _operation(_singles, lambda builder, x: x, types.float64)


@intrinsic
def if_present(_: Any, x: Any, then: Any, otherwise: Any) -> Any:
    """Return `np.where(np.isnan(x), otherwise, then)` as a vector."""
    return _operation(x, lambda b, x, *ab: b.select(b.fcmp_ordered("ord", x, x), *ab), x, then, otherwise)


@intrinsic
def keep_first(_: Any, x: Any, count: Any, otherwise: Any) -> Any:
    """Return a vector with the first `count` elements of x, and `otherwise` in the rest."""

    def emit(builder: Any, value: Any, count: Any, otherwise: Any) -> Any:
        counts = _repeated(builder, builder.trunc(count, _INT32) if x == _singles else count, x.stored.count)
        places = x.integers(list(range(x.stored.count)))
        return builder.select(builder.icmp_signed("<", places, counts), value, otherwise)

    return _operation(x, emit, x, types.intp, types.float64)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of two vectors in each element."""
    return _operation(a, _larger, a, b)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Return the square root of each element."""

    def emit(builder: Any, value: Any) -> Any:
        signature, name = ir.FunctionType(x.stored, [x.stored]), "v16f32" if x == _singles else "v8f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.{name}"), [value]
        )

    return _operation(x, emit, x)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Return the sum of a vector's elements."""
    element = types.float32 if x == _singles else types.float64
    return _operation(element, lambda builder, x: _reduce(builder, x, builder.fadd), x)


@intrinsic
def running_sums(_: Any, x: Any) -> Any:
    """Return the cumulative sums of a vector's elements."""

    def emit(builder: Any, x: Any) -> Any:
        for step in (1, 2, 4):
            earlier = ir.VectorType(_INT32, WIDTH)([i - step if i >= step else WIDTH for i in range(WIDTH)])
            x = builder.fadd(x, builder.shuffle_vector(x, _like(x, 0), earlier))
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
def log(_: Any, kind: Any) -> Any:
    """Return the logarithm of positive normal numbers, to a relative error of 1e-13, or 1e-6 in float32."""

    def emit(builder: Any, x: Any) -> Any:
        # x = 2^e m with m within a factor √2 of 1, and log m = 2 atanh s for s = (m - 1) / (m + 1).
        bits = builder.bitcast(x, kind.integers)
        shift = _like(bits, kind.mantissa_bits)
        e = builder.ashr(builder.sub(bits, _like(bits, kind.sqrt_half_bits)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), x.type)
        s = builder.fdiv(builder.fsub(m, _like(x, 1)), builder.fadd(m, _like(x, 1)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * i + 1) for i in range(kind.log_terms)])
        whole = builder.sitofp(
            builder.trunc(e, ir.VectorType(_INT32, WIDTH)) if kind == _vector else e, x.type
        )
        whole = builder.fmul(whole, _like(x, math.log(2)))
        return builder.fadd(whole, builder.fmul(s, series, flags=_FUSED), flags=_FUSED)

    return _operation(kind, emit, kind)


@intrinsic
def exp(_: Any, kind: Any) -> Any:
    """Return the exponential of numbers up to 700, to a relative error below 1e-12. Below -600 it is 0.

    In float32, those figures are 80, 1e-5 and -60.
    """

    def emit(builder: Any, x: Any) -> Any:
        # x = e log 2 + r. Adding 1.5 × 2^mantissa_bits rounds e to an integer and leaves it in the low bits.
        rounder = _like(x, 1.5 * 2**kind.mantissa_bits)
        shifted = builder.fadd(builder.fmul(x, _like(x, 1 / math.log(2))), rounder)
        whole = builder.fmul(builder.fsub(shifted, rounder), _like(x, math.log(2)), flags=_FUSED)
        r = builder.fsub(x, whole, flags=_FUSED)
        series = _polynomial(builder, r, [1 / math.factorial(i) for i in range(kind.exp_terms)])
        bits = builder.bitcast(shifted, kind.integers)
        e = builder.shl(bits, _like(bits, kind.mantissa_bits))
        power = builder.bitcast(builder.add(builder.bitcast(series, kind.integers), e), x.type)
        return builder.select(builder.fcmp_ordered(">", x, _like(x, kind.least_exponent)), power, _like(x, 0))

    return _operation(kind, emit, kind)


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    """Give an arithmetic operator its meaning between vectors, or between a vector and a float."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, _VectorType) else b
        kinds = (kind if kind in (vector, types.float32) else types.float64 for kind in (a, b))
        return _operation(
            vector, lambda builder, *ab: getattr(builder, instruction)(*ab, flags=_FUSED), *kinds
        )

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda a, b: apply(a, b)) if {a, b} & {_vector, _singles} else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
