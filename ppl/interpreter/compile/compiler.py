"""Compiles a CREATE GENERATOR statement and the encoded columns to a model specification."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ppl.contract import Array, Columns, StatType, Variable, keeps_codes
from ppl.data import Codec
from ppl.errors import Error
from ppl.inference import Conditional, ConditionalPart, GpmPart, Lookup, ModelSpec, Part, support
from ppl.interpreter.compile.bindings import Binding, Bindings
from ppl.interpreter.compile.distributions import compile_conditional
from ppl.interpreter.compile.formulas import FormulaCompiler, label_numbers
from ppl.interpreter.names import at
from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.options import check_option, check_required, options_of
from ppl.registry import Registry


class CompiledGenerator(NamedTuple):
    """A model specification with its codecs and its data. A latent variable's column is all NaN."""

    spec: ModelSpec
    codecs: dict[str, Codec]  # of variables and of parameters
    data: dict[str, Array]


def compile_generator(
    statement: st.CreateGenerator,
    bindings: Bindings,
    codecs: Mapping[str, Codec],
    data: Columns,
    registry: Registry,
) -> CompiledGenerator:
    """Compile a generator's clauses in the order of their dependence, and check the data against them.

    `codecs` and `data` hold the columns that the clauses use, as the population types them.
    """
    compiler = _Compiler(bindings, codecs, data, registry)
    for name in codecs:
        if name not in bindings.owners:
            compiler.add_unmodeled(name)
    for binding in bindings.in_order():
        with at(binding.clause):
            compiler.add(binding)
    for clause in statement.clauses:
        if isinstance(clause, st.EnsureClause):
            with at(clause):
                compiler.ensure(clause)
    return compiler.result()


class _Compiler:
    """Builds up a model specification, one clause at a time."""

    def __init__(
        self, bindings: Bindings, codecs: Mapping[str, Codec], data: Columns, registry: Registry
    ) -> None:
        self._bindings, self._formulas = bindings, FormulaCompiler(bindings.namespace, registry)
        self._codecs, self._data = dict(codecs), dict(data)
        self._rows = len(next(iter(data.values()), ()))
        self._parts: list[Part] = []
        self._priors: dict[str, Conditional] = {}
        self._finite_domains: dict[str, Array] = {}
        self._domains: dict[str, Array] = {}
        self._constants: set[str] = set()
        self._unmodeled: set[str] = set()

    def result(self) -> CompiledGenerator:
        """Return the specification of the clauses added so far."""
        names = [name for name in self._bindings.namespace.names if name in self._data]
        if not set(names) - self._unmodeled and not self._priors:
            raise Error("This generator has no variables to model.")
        for column in self._data.values():
            column.flags.writeable = False
        spec = ModelSpec(
            {name: self._codecs[name].variable for name in names},
            tuple(self._parts),
            tuple(self._priors.values()),
            self._finite_domains,
            frozenset(self._constants),
            frozenset(self._unmodeled),
        )
        return CompiledGenerator(spec, self._codecs, {name: self._data[name] for name in names})

    def add_unmodeled(self, name: str) -> None:
        """Add a column that clauses read but that none models."""
        self._unmodeled.add(name)
        self._define(self._codecs[name])

    def add(self, binding: Binding) -> None:
        """Compile one clause. The clauses that it needs must have been added."""
        clause = binding.clause
        for name in binding.needs:
            self._check_input(name)
        if isinstance(clause, st.LetClause):
            self._formulas.define(binding.names[0], clause.value)
        elif isinstance(clause, st.ParameterClause):
            self._add_parameter(binding.names[0], clause.prior)
        elif binding.gpm is not None:
            self._add_gpm(binding, binding.gpm.value, clause.right_side)
        else:
            for name in binding.names:
                self._add_conditional(name, clause.right_side)

    def ensure(self, clause: st.EnsureClause) -> None:
        """Pass an ENSURE clause to the GPM of its variables, as the option `dependent` or `independent`."""
        names = [self._bindings.namespace[name] for name in clause.variables if isinstance(name, ex.Name)]
        if len(set(names)) < 2:
            raise Error("ENSURE takes two or more variables, by name.")
        names = [name for name in dict.fromkeys(names) if name not in self._constants]
        option = "dependent" if clause.dependent else "independent"
        for part in self._parts:
            if (
                isinstance(part, GpmPart)
                and set(names) <= set(part.outputs)
                and option in options_of(part.gpm)
            ):
                part.options[option] = [*part.options.get(option, ()), names]
                return
        raise Error(f"ENSURE needs its variables in one clause, whose model has the option {option}.")

    def _check_input(self, name: str) -> None:
        if name in self._unmodeled and (empty := int(np.isnan(self._data[name]).sum())):
            raise Error(
                f"The input {name!r} has {empty} empty cells, and no clause models it, so they cannot be "
                "filled in. Add a clause for it, or one for * that covers it."
            )
        if name in self._constants and np.isnan(self._finite_domains[name][0]):
            raise Error(f"{name!r} has no values, so it cannot be an input.")

    def _add_gpm(self, binding: Binding, gpm: Any, right_side: ex.Expression) -> None:
        for name in binding.needs:
            if name not in self._data:
                raise Error(f"{name!r} is not a variable, so it cannot be GIVEN to {gpm.name}.")
        options = {}
        for argument in right_side.arguments if isinstance(right_side, ex.Call) else ():
            with at(argument):
                if argument.keyword is None:
                    raise Error(
                        f"The options of {gpm.name} go by name, as option = value. Inputs follow GIVEN."
                    )
                option, value = check_option(gpm, argument.keyword.text, self._option_value(argument.value))
                if option in options:
                    raise Error(f"The option {option} is given twice.")
                options[option] = value
        check_required(gpm, options)
        for name in binding.names:
            if name in self._data:
                self._check_constant(name)
            self._define(self._codecs.get(name) or Codec(Variable(name)))
        if outputs := tuple(name for name in binding.names if name not in self._constants):
            self._parts.append(GpmPart(gpm, outputs, binding.needs, options, binding.clause.span))

    def _check_constant(self, name: str) -> None:
        column = self._data[name]
        values = column[~np.isnan(column)]
        if np.all(values == values[:1]):
            self._constants.add(name)
            self._finite_domains[name] = values[:1].copy() if len(values) else np.array([np.nan])

    def _add_conditional(self, name: str, right_side: ex.Expression) -> None:
        column = self._codecs.get(name)
        conditional, codec = self._conditional(name, right_side, column)
        if column and column.variable.stattype.has_labels:
            if not codec.variable.stattype.has_labels:
                # The column holds the codes of labels, and the clause needs the numbers that they stand for.
                self._data[name] = Lookup(label_numbers(column))(self._data[name])
            elif not keeps_codes(column.variable, codec.variable):
                # The clause names a label that has no rows, and that belongs below some that do.
                codes = tuple(map(codec.encode_value, column.variable.labels))
                self._data[name] = Lookup(codes)(self._data[name])
        self._define(codec, conditional.discrete)
        self._parts.append(
            ConditionalPart(conditional, tuple(sorted(conditional.variables - self._priors.keys())))
        )
        self._check_support(conditional, codec)

    def _add_parameter(self, name: str, prior: ex.Expression) -> None:
        conditional, codec = self._conditional(name, prior, None)
        if variables := sorted(conditional.variables - self._priors.keys()):
            raise Error(
                f"A PARAMETER is the same in all rows, so its prior cannot depend on {variables[0]!r}."
            )
        counted = name in self._finite_domains or codec.variable.stattype is StatType.COUNTS
        if not conditional.smooth and not counted:
            raise Error(
                "A prior must be continuous, or have few values, or count 0, 1, 2, ... Use two PARAMETERs."
            )
        self._codecs[name], self._priors[name] = codec, conditional
        self._formulas.define_variable(codec, discrete=True)

    def _conditional(
        self, name: str, right_side: ex.Expression, column: Codec | None
    ) -> tuple[Conditional, Codec]:
        conditional, codec = compile_conditional(name, right_side, column, self._formulas, self._domains)
        conditional.check_constants()
        domain = support.finite_domain(conditional, self._domains)
        if domain is not None:
            self._domains[name] = domain
            if not codec.variable.stattype.has_labels or name not in self._data:
                self._finite_domains[name] = domain
        return conditional, codec

    def _define(self, codec: Codec, discrete: bool = False) -> None:
        name, variable = codec.variable.name, codec.variable
        self._codecs[name] = codec
        if name not in self._data:
            self._data[name] = np.full(self._rows, np.nan)
        if variable.labels:
            self._domains.setdefault(name, np.arange(len(variable.labels), dtype=float))
        counted = variable.stattype.has_labels or variable.stattype is StatType.COUNTS
        self._formulas.define_variable(codec, discrete or counted or name in self._constants)

    def _check_support(self, conditional: Conditional, codec: Codec) -> None:
        """Raise an error if the table has a value that the conditional distribution cannot give."""
        rows = np.flatnonzero(~np.isnan(self._data[conditional.name]))
        unknown = np.full(len(rows), np.nan)
        inputs = {
            name: self._data[name][rows] if name in self._data else unknown for name in conditional.variables
        }
        x = self._data[conditional.name][rows]
        possible = support.could_give(conditional, x, inputs)
        complete = np.all([possible, *(~np.isnan(column) for column in inputs.values())], axis=0)
        if complete.any():
            known = {name: column[complete] for name, column in inputs.items()}
            possible[complete] = conditional.logpdf(x[complete], known) > -np.inf
        if not possible.all():
            first, count = int(np.argmin(possible)), int((~possible).sum())
            [value] = np.asarray(
                codec.decode(x[first : first + 1]) if codec.variable.labels else [x[first]]
            ).tolist()
            raise Error(
                f"Row {rows[first] + 1}{f' (and {count - 1} more)' * (count > 1)} has {conditional.name} = "
                f"{value!r}, which is outside the support of {ConditionalPart(conditional).label} here."
            )

    def _option_value(self, node: ex.Expression) -> Any:
        match node:
            case ex.Literal(value):
                return value
            case ex.Unary("-", ex.Literal(int() | float() as value)):
                return -value
            case ex.Name(text):
                return self._bindings.namespace.find(text) or text
            case ex.List(members):
                return [self._option_value(member) for member in members]
        raise Error("An option takes a number, text, TRUE, FALSE, or a list of these.", node.span)


def used_columns(bindings: Bindings, columns: Sequence[str]) -> list[str]:
    """Return those of the population's variables that a clause defines or reads."""
    read = {name for binding in bindings.in_order() for name in binding.needs}
    return [name for name in columns if name in bindings.owners or name in read]
