"""Compiles the right side of `~` to a conditional distribution, and decides the type of its variable."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppl.contract import Array, StatType, Variable
from ppl.data import Codec
from ppl.distribution import Distribution
from ppl.errors import Error
from ppl.inference import Apply, Branch, Conditional, Constant, Formula, Point, support
from ppl.interpreter.compile.formulas import FormulaCompiler, TypedFormula, label_numbers
from ppl.interpreter.names import Namespace, at
from ppl.language import expressions as ex


class _DraftBranch(NamedTuple):
    """One branch of a conditional distribution, before its labels are encoded."""

    branch: Branch
    labels: tuple[Any, ...] | None = None  # the value for each draw, if it is written out
    on_a_grid: bool = True  # whether its scale and shift are discrete


def compile_conditional(
    name: str,
    node: ex.Expression,
    column: Codec | None,
    formulas: FormulaCompiler,
    domains: Mapping[str, Array],
) -> tuple[Conditional, Codec]:
    """Compile `name ~ node`, and return its conditional distribution and the variable's codec.

    The clause decides the variable's type, whatever the population guessed for its `column`. `domains` holds
    the possible values of each earlier variable that has finitely many.
    """
    drafts = _drafts(node, formulas)
    with at(node):
        if any(draft.branch.discrete and not draft.on_a_grid for draft in drafts):
            raise Error(
                f"{name!r} would be an exact function of a continuous variable, and so have no density. "
                "Name the expression with LET, or add noise, as in normal(expression, 0.1)."
            )
        codec = _labelled_codec(name, drafts, column) or _numeric_codec(name, drafts, column)
        conditional = Conditional(name, tuple(_encoded(draft, codec) for draft in drafts))
        return replace(conditional, atoms=support.atoms(conditional, domains)), codec


def _labelled_codec(name: str, drafts: list[_DraftBranch], column: Codec | None) -> Codec | None:
    """Return the variable's codec if the clause gives it labels, and else None."""
    if any(draft.labels is None for draft in drafts):
        return None
    if column is not None and not column.variable.stattype.has_labels:
        if not any(isinstance(label, str) for draft in drafts for label in draft.labels or ()):
            return None
        raise Error(
            f"{name!r} is {column.variable.stattype}, but this clause gives it labels. Make it nominal."
        )
    codec = column or Codec(Variable(name, StatType.NOMINAL))
    return codec.with_labels_in_order(label for draft in drafts for label in draft.labels or ())


def _numeric_codec(name: str, drafts: list[_DraftBranch], column: Codec | None) -> Codec:
    if any(isinstance(label, str) for draft in drafts for label in draft.labels or ()):
        raise Error(f"This clause gives {name!r} labels in some cases and numbers in others.")
    if column is not None and column.variable.stattype.has_labels:
        try:
            label_numbers(column)
        except Error:
            example = column.variable.labels[0]
            raise Error(f"{name!r} has labels such as {example!r}, but this clause gives numbers.") from None
    counts = all(map(_gives_counts, drafts))
    return Codec(
        Variable(name, StatType.COUNTS if counts else StatType.NUMERICAL),
        column.time_step if column else None,
    )


def _gives_counts(draft: _DraftBranch) -> bool:
    """Return whether the branch is known to give only whole numbers from 0 up."""
    if draft.labels is not None:
        return all(label >= 0 and label == int(label) for label in draft.labels)
    branch = draft.branch
    return branch.discrete and branch.scale is branch.shift is None and branch.distribution.support.low >= 0


def _encoded(draft: _DraftBranch, codec: Codec) -> Branch:
    if draft.labels is None:
        return draft.branch
    codes = tuple(map(codec.encode_value if codec.variable.stattype.has_labels else float, draft.labels))
    if len(set(codes)) < len(codes):
        raise Error(f"The labels of {draft.branch.distribution.name} must differ from each other.")
    return replace(draft.branch, codes=codes, shift=None)


def _drafts(node: ex.Expression, formulas: FormulaCompiler) -> list[_DraftBranch]:
    """Compile an expression to one branch for each arm of its CASEs. A formula becomes a point mass."""
    if isinstance(node, ex.Case):
        return _cases(node, formulas)
    if isinstance(node, ex.Literal) and isinstance(node.value, str):
        return [_DraftBranch(Branch(Point()), (node.value,))]
    if not _is_random(node, formulas):
        value = formulas.number(node)
        labels = (node.value,) if isinstance(node, ex.Literal) else None
        return [_DraftBranch(Branch(Point(), shift=value.formula), labels, value.discrete)]
    match node:
        case ex.Call(name) if (entry := formulas.registry.get(name.text)).kind == "distribution":
            return [_distribution_call(entry.value, node, formulas)]
        case ex.Unary("-" | "+" as sign, operand):
            return _drafts(ex.Binary(sign, ex.Literal(0), operand, span=node.span), formulas)
        case ex.Binary("+" | "-" | "*" | "/" as operator, left, right) if not _is_random(right, formulas):
            return [
                _scaled_or_shifted(draft, operator, formulas.number(right), node)
                for draft in _drafts(left, formulas)
            ]
        case ex.Binary("+" | "-" | "*" as operator, left, right):
            drafts = _drafts(right, formulas)
            if operator == "-":
                drafts = [
                    _scaled_or_shifted(draft, "*", TypedFormula(Constant(-1.0)), node) for draft in drafts
                ]
            return [
                _scaled_or_shifted(draft, operator.replace("-", "+"), formulas.number(left), node)
                for draft in drafts
            ]
    formulas.number(node)  # says which distribution is out of place
    raise Error("This is not a distribution.", node.span)


def _is_random(node: ex.Expression, formulas: FormulaCompiler) -> bool:
    calls = (part for part in node.walk() if isinstance(part, ex.Call))
    return any(
        (entry := formulas.registry.find(call.name.text)) and entry.kind != "function" for call in calls
    )


def _cases(node: ex.Case, formulas: FormulaCompiler) -> list[_DraftBranch]:
    tests: list[Formula] = formulas.conditions(node)
    values = [value for _, value in node.branches]
    if node.otherwise is not None:
        tests, values = [*tests, Constant(1.0)], [*values, node.otherwise]
    drafts = []
    unmatched: Formula = Constant(1.0)
    for test, value in zip(tests, values, strict=True):
        chosen = Apply(np.logical_and, (unmatched, test))
        unmatched = Apply(np.logical_xor, (unmatched, chosen))
        for draft in _drafts(value, formulas):
            inner = draft.branch.condition
            condition = chosen if inner is None else Apply(np.logical_and, (chosen, inner))
            drafts.append(draft._replace(branch=replace(draft.branch, condition=condition)))
    return drafts


def _scaled_or_shifted(
    draft: _DraftBranch, operator: str, by: TypedFormula, node: ex.Expression
) -> _DraftBranch:
    """Return the branch shifted (+, -) or scaled (*, /) by the formula `by`."""
    branch = draft.branch
    if branch.distribution.labelled or any(isinstance(label, str) for label in draft.labels or ()):
        raise Error(
            "Labels cannot be scaled or shifted. Give them a latent variable of their own.", node.span
        )
    function = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[operator]
    if operator in "+-":
        branch = replace(branch, shift=Apply(function, (branch.shift or Constant(0.0), by.formula)))
    else:
        shift = branch.shift and Apply(function, (branch.shift, by.formula))
        branch = replace(
            branch, scale=Apply(function, (branch.scale or Constant(1.0), by.formula)), shift=shift
        )
    return _DraftBranch(branch, None, draft.on_a_grid and by.discrete)


def _distribution_call(distribution: Distribution, call: ex.Call, formulas: FormulaCompiler) -> _DraftBranch:
    if distribution.labelled:
        labels = tuple(_label(argument, distribution) for argument in call.arguments)
        if not labels:
            raise Error(f"{distribution.name} needs at least one label.", call.span)
        values = [argument.value for argument in call.arguments]
    else:
        allowed = distribution.support
        labels = (0, 1) if (allowed.low, allowed.high, allowed.integer) == (0, 1, True) else ()
        values = _ordered_arguments(distribution, call, formulas.namespace)
    return _DraftBranch(
        Branch(distribution, tuple(formulas.number(value).formula for value in values)), labels or None
    )


def _label(argument: ex.Argument, distribution: Distribution) -> Any:
    match argument.label:
        case ex.Literal(value) if value is not None:
            return value
        case ex.Unary("-", ex.Literal(int() | float() as value)):
            return -value
    raise Error(
        f"Write {distribution.name}('a': 0.2, 'b': 0.8), with a label before each colon.", argument.span
    )


def _ordered_arguments(
    distribution: Distribution, call: ex.Call, variables: Namespace
) -> list[ex.Expression]:
    """Return a call's arguments in the order of the distribution's parameters."""
    names = list(distribution.parameters)
    usage = f"Write {distribution.name}({', '.join(names)})."
    known = Namespace(names, f"{distribution.name} has no argument")
    given: dict[str, ex.Expression] = {}
    for position, argument in enumerate(call.arguments):
        if argument.label or position >= len(names):
            raise Error(f"{distribution.name} does not take this argument. {usage}", argument.span)
        if (
            argument.keyword
            and not known.find(argument.keyword.text)
            and variables.find(argument.keyword.text)
        ):
            raise Error(f"To pass a comparison, put it in parentheses of its own. {usage}", argument.span)
        name = known[argument.keyword] if argument.keyword else names[position]
        if name in given:
            raise Error(f"The {name} of {distribution.name} is given twice. {usage}", argument.span)
        given[name] = argument.value
    if missing := [name for name in names if name not in given]:
        raise Error(f"{distribution.name} lacks its {missing[0]}. {usage}", call.span)
    return [given[name] for name in names]
