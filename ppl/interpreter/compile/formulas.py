"""Compiles the deterministic expressions of generator clauses to formulas. No text is run as Python."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppl.contract import Array, StatType
from ppl.data import Codec
from ppl.errors import Error, blame
from ppl.inference import Apply, Constant, Formula, Lookup, Reference, first_true, tidy
from ppl.interpreter.names import Namespace, at
from ppl.language import expressions as ex
from ppl.registry import Registry

ARITHMETIC: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.float_power,
}
LOGIC: dict[str, Callable[..., Array]] = {
    "=": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "AND": np.logical_and,
    "OR": np.logical_or,
}
_INEQUALITIES = {"<", "<=", ">", ">="}
_ROUNDING = {"sign", "floor", "ceil", "round"}


class TypedFormula(NamedTuple):
    """A compiled formula, with what is known about its values."""

    formula: Formula
    discrete: bool = True  # whether it takes countably many values in one chain
    codec: Codec | None = None  # of the variable, if it is just one


@dataclass(frozen=True)
class PluginFunction:
    """A registered function, wrapped to give floats in its arguments' shape and to be named if it fails."""

    name: str
    function: Callable[..., Array]

    def __call__(self, *arguments: Array) -> Array:
        with blame(self.name, "a formula"):
            return np.broadcast_arrays(np.asarray(self.function(*arguments), dtype=float), *arguments)[0]


class FormulaCompiler:
    """Compiles expressions over the names that have been defined so far."""

    def __init__(self, namespace: Namespace, registry: Registry) -> None:
        self.namespace, self.registry = namespace, registry
        self._defined: dict[str, TypedFormula] = {}

    def define_variable(self, codec: Codec, discrete: bool) -> None:
        """Make a variable or a parameter available to later formulas."""
        self._defined[codec.variable.name] = TypedFormula(Reference(codec.variable.name), discrete, codec)

    def define(self, name: str, expression: ex.Expression) -> None:
        """Make `LET name = expression` available to later formulas."""
        self._defined[name] = self._compile(expression)

    def number(self, node: ex.Expression) -> TypedFormula:
        """Compile an expression to be used as a number. A variable with labels gives those, not codes."""
        typed = self._compile(node)
        if typed.codec is None or not typed.codec.variable.stattype.has_labels:
            return typed
        with at(node):
            return TypedFormula(Apply(Lookup(label_numbers(typed.codec)), (typed.formula,)))

    def conditions(self, case: ex.Case) -> list[Formula]:
        """Compile the test of each WHEN of a CASE."""
        tests = [
            when if case.operand is None else ex.Binary("=", case.operand, when) for when, _ in case.branches
        ]
        return [self.number(test).formula for test in tests]

    def _compile(self, node: ex.Expression) -> TypedFormula:
        match node:
            case ex.Literal(bool() | int() | float() as value) if abs(value) < 1e308:
                return TypedFormula(Constant(float(value)))
            case ex.Name():
                return self._defined[self.namespace[node]]
            case ex.Unary("+", operand):
                return self.number(operand)
            case ex.Unary("-", operand):
                return self._apply(np.negative, [operand])
            case ex.Unary(_, operand):
                return self._apply(np.logical_not, [operand], discrete=True)
            case ex.Binary(operator, left, right) if operator in ARITHMETIC:
                return self._apply(ARITHMETIC[operator], [left, right])
            case ex.Binary(operator, left, right) if operator in LOGIC:
                return TypedFormula(Apply(LOGIC[operator], self._comparable(operator, left, right)))
            case ex.Between(operand, low, high, negated):
                both = ex.Binary("AND", ex.Binary(">=", operand, low), ex.Binary("<=", operand, high))
                return self._compile(ex.Unary("NOT", both) if negated else both)
            case ex.In(operand, tuple(members), negated):
                tests = [ex.Binary("=", operand, member) for member in members]
                return self._apply(_none if negated else _any, tests, discrete=True)
            case ex.Case():
                return self._case(node)
            case ex.Call():
                return self._call(node)
        what = (
            "Text can only be compared with a variable"
            if isinstance(node, ex.Literal)
            else "This cannot be used"
        )
        raise Error(f"{what} in the formula of a clause.", node.span)

    def _apply(
        self, function: Callable[..., Array], operands: Sequence[ex.Expression], discrete: bool = False
    ) -> TypedFormula:
        typed = [self.number(operand) for operand in operands]
        formula = Apply(function, tuple(operand.formula for operand in typed))
        return TypedFormula(formula, discrete or all(operand.discrete for operand in typed))

    def _comparable(
        self, operator: str, left: ex.Expression, right: ex.Expression
    ) -> tuple[Formula, Formula]:
        """Compile both sides of a comparison. Text is encoded as a label or a date of the other side."""
        if operator in _INEQUALITIES:
            if ranks := self._ranks(left, right):
                return ranks
            if ranks := self._ranks(right, left):
                return ranks[::-1]
        if _is_text(left) and not _is_text(right):
            return self._comparable(operator, right, left)[::-1]
        if isinstance(left, ex.Name) and (codec := (variable := self._compile(left)).codec):
            by_code = codec.variable.stattype.has_labels and operator in ("=", "!=")
            if isinstance(right, ex.Literal) and _is_text(right) and (by_code or codec.time_step):
                with at(right):
                    return variable.formula, Constant(codec.encode_value(right.value))
            if by_code and isinstance(right, ex.Name) and (second := self._compile(right)).codec:
                assert second.codec is not None
                if labels := second.codec.variable.labels:
                    both = codec.with_labels(labels)
                    return variable.formula, Apply(
                        Lookup(tuple(map(both.encode_value, labels))), (second.formula,)
                    )
        one, other = self.number(left), self.number(right)
        if one.discrete and other.discrete:
            return _tidied(one.formula), _tidied(other.formula)
        return one.formula, other.formula

    def _ranks(self, left: ex.Expression, right: ex.Expression) -> tuple[Formula, Formula] | None:
        """Compile an ordinal variable, and a label or another such variable, to their places in its order.

        Return None if the sides are anything else, and so are to be compared as numbers.
        """
        if not (first := self._ordinal(left)):
            return None
        formula, codec = first
        match right:
            case ex.Literal(value) if value is not None:
                with at(right):
                    return formula, Constant(codec.rank(value))
            case ex.Unary("-", ex.Literal(int() | float() as value)):
                with at(right):
                    return formula, Constant(codec.rank(-value))
        if not (second := self._ordinal(right)):
            return None
        other_formula, other = second
        if other.variable.labels == codec.variable.labels:
            return formula, other_formula
        if codec.sorts_by_value and other.sorts_by_value and bool(codec.time_step) == bool(other.time_step):
            return formula, Apply(Lookup(tuple(map(codec.rank, other.variable.labels))), (other_formula,))
        raise Error(
            f"{codec.variable.name!r} and {other.variable.name!r} have different orders, so neither is above "
            "the other. Give both the same list of labels.",
            right.span,
        )

    def _ordinal(self, node: ex.Expression) -> tuple[Formula, Codec] | None:
        if isinstance(node, ex.Name):
            formula, _, codec = self._compile(node)
            if codec and codec.variable.stattype is StatType.ORDINAL:
                return formula, codec
        return None

    def _case(self, node: ex.Case) -> TypedFormula:
        values = [self.number(value) for _, value in node.branches]
        otherwise = TypedFormula(Constant(np.nan)) if node.otherwise is None else self.number(node.otherwise)
        pairs = zip(self.conditions(node), values, strict=True)
        arguments = (
            *(formula for test, value in pairs for formula in (test, value.formula)),
            otherwise.formula,
        )
        return TypedFormula(
            Apply(first_true, arguments), all(value.discrete for value in (*values, otherwise))
        )

    def _call(self, node: ex.Call) -> TypedFormula:
        with at(node.name):
            entry = self.registry.get(node.name.text)
        if entry.kind != "function":
            raise Error(
                f"{entry.name} is random, so it cannot stand inside a formula. A distribution can only be "
                "scaled, shifted or chosen by CASE. Give it a latent variable of its own, as in z ~ "
                "normal(0, 1).",
                node.span,
            )
        if any(argument.keyword or argument.label for argument in node.arguments):
            raise Error(f"{entry.name} takes its arguments by position.", node.span)
        with at(node):
            _check_arity(entry.name, entry.value, len(node.arguments))
        operands = [argument.value for argument in node.arguments]
        return self._apply(
            PluginFunction(entry.name, entry.value), operands, discrete=entry.name in _ROUNDING
        )


def label_numbers(codec: Codec) -> tuple[float, ...]:
    """Return a variable's labels as numbers, in the order of their codes. Text is an error."""
    labels = codec.variable.labels
    if text := [label for label in labels if isinstance(label, str)]:
        name = codec.variable.name
        raise Error(
            f"{name!r} has labels such as {text[0]!r}, which are not numbers. Compare it with a label."
        )
    return tuple(map(float, labels))


def _tidied(formula: Formula) -> Formula:
    """Round arithmetic on discrete values as a discrete variable is rounded, so that 3 * 0.1 = 0.3."""
    if isinstance(formula, Constant):
        return Constant(float(tidy(np.asarray(formula.value))))
    computed = isinstance(formula, Apply) and not isinstance(formula.function, Lookup)
    return Apply(tidy, (formula,)) if computed else formula


def _is_text(node: ex.Expression) -> bool:
    return isinstance(node, ex.Literal) and isinstance(node.value, str)


def _any(*tests: Array) -> Array:
    return np.any(np.broadcast_arrays(*tests), axis=0)


def _none(*tests: Array) -> Array:
    return ~_any(*tests)


def _check_arity(name: str, function: Any, count: int) -> None:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError as cause:
        raise Error(f"{name} cannot take {count} argument{'s' * (count != 1)}: {cause}.") from None
    except ValueError:
        pass  # a compiled function may have no signature
