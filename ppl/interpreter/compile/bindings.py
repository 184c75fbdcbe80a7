"""Name resolution for a generator: which clause defines each name, and which clauses it depends on."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from ppl.errors import Error, warn
from ppl.interpreter.names import Namespace, at
from ppl.language import expressions as ex
from ppl.language import leaves
from ppl.language import statements as st
from ppl.registry import Entry, Registry

_BAYESDB_DEFAULT = "cgpm"  # accepted in place of the default GPM's name

Definition = st.ModelClause | st.ParameterClause | st.LetClause


@dataclass(eq=False)
class Binding:
    """One clause, with the `names` that it defines, the GPM that it calls, and the names that it `needs`."""

    clause: Definition
    names: list[str]
    gpm: Entry | None = None
    needs: tuple[str, ...] = ()


class Bindings:
    """The bindings of all a generator's clauses. `owners` maps each name to the binding that defines it.

    `columns` are the population's variables, and `set_aside` the ignored columns of its table.
    """

    def __init__(
        self,
        statement: st.CreateGenerator,
        columns: Sequence[str],
        set_aside: Sequence[str],
        registry: Registry,
    ) -> None:
        self._columns, self._set_aside = Namespace(columns, ""), Namespace(set_aside, "")
        self._registry = registry
        self._bindings = [Binding(clause, []) for clause in _definitions(statement)]
        self.owners: dict[str, Binding] = {}
        self._new_names: dict[str, str] = {}
        self._bind_names(statement)
        self.namespace = Namespace([*columns, *self._new_names.values()], "There is no variable")
        for binding in self._bindings:
            self._resolve_inputs(binding)

    def in_order(self) -> list[Binding]:
        """Return the bindings, each after those that it needs. A cycle is an error."""
        sorter = TopologicalSorter[Binding]()
        for binding in self._bindings:
            sorter.add(binding)
        for binding in self._bindings:
            sorter.add(binding, *(self.owners[name] for name in binding.needs if name in self.owners))
        try:
            return list(sorter.static_order())
        except CycleError as error:
            cycle: list[Binding] = error.args[1]
            links = [
                next(name for name in after.needs if self.owners.get(name) is before)
                for before, after in pairwise(cycle)
            ]
            path = " → ".join([*links, links[0]])
            raise Error(
                f"These clauses form a cycle: {path}. No variable may depend on itself.", cycle[1].clause.span
            ) from None

    def warn_of_misspellings(self) -> None:
        """Warn of a latent variable that nothing uses and whose name is nearly that of a column."""
        used = {name for binding in self._bindings for name in binding.needs}
        for name in self._new_names.values():
            if name not in used and isinstance(self.owners[name].clause, st.ModelClause):
                close = difflib.get_close_matches(
                    name.casefold(), map(str.casefold, self._columns.names), 1, 0.8
                )
                if close:
                    warn(
                        f"{name!r} is not a column, so it is a latent variable. Did you mean "
                        f"{self._columns[close[0]]!r}?"
                    )

    def _bind_names(self, statement: st.CreateGenerator) -> None:
        """Bind each name to its clause. The clause with * gets the columns that are left."""
        rest: Binding | None = None
        for binding in self._bindings:
            clause = binding.clause
            for output in clause.outputs if isinstance(clause, st.ModelClause) else [clause.name]:
                if isinstance(output, ex.Name):
                    self._bind(output, binding)
                elif rest is not None:
                    raise Error(
                        "Only one clause can have *, which stands for all unclaimed variables.", clause.span
                    )
                elif statement.population is None:
                    raise Error(
                        "This needs a population, FOR which the generator is made.",
                        clause.span or statement.span,
                    )
                else:
                    rest = binding
        if rest is not None:
            assert isinstance(rest.clause, st.ModelClause)
            inputs = {
                self._columns.find(name.text) for name in rest.clause.inputs if isinstance(name, ex.Name)
            }
            unbound = [name for name in self._columns.names if name not in self.owners and name not in inputs]
            rest.names.extend(unbound)
            self.owners.update(dict.fromkeys(unbound, rest))

    def _bind(self, output: ex.Name, binding: Binding) -> None:
        column = self._columns.find(output.text)
        self._refuse_set_aside(output)
        if column and not isinstance(binding.clause, st.ModelClause):
            raise Error(f"{column!r} is a column. A PARAMETER or a LET needs a name of its own.", output.span)
        name = column or self._new_names.setdefault(output.text.casefold(), output.text)
        if name in self.owners:
            raise Error(f"{name!r} is claimed twice. Each variable belongs to one clause.", output.span)
        self.owners[name] = binding
        binding.names.append(name)

    def _resolve_inputs(self, binding: Binding) -> None:
        """Fill in the GPM that a clause calls and the names that it reads."""
        clause = binding.clause
        reads: list[ex.Node] = []
        if isinstance(clause, st.ModelClause):
            binding.gpm = self._gpm(clause.right_side)
            reads.extend(clause.inputs if binding.gpm else [*clause.inputs, *leaves(clause.right_side)])
        else:
            reads.extend(leaves(clause.prior if isinstance(clause, st.ParameterClause) else clause.value))
        needs: list[str] = []
        for read in reads:
            if isinstance(read, ex.Star):
                needs.extend(name for name in self._columns.names if name not in binding.names)
            elif isinstance(read, ex.Name):
                if not self.namespace.find(read.text):
                    self._refuse_set_aside(read)
                needs.append(self.namespace[read])
        binding.needs = tuple(dict.fromkeys(needs))

    def _gpm(self, right_side: ex.Expression) -> Entry | None:
        """Return the GPM that the right side of `~` names, or None for a distribution or a formula."""
        name = right_side.name if isinstance(right_side, ex.Call) else right_side
        if not isinstance(name, ex.Name):
            return None
        with at(name):
            if name is right_side and self.namespace.find(name.text) and not self._registry.find(name.text):
                return None
            text = self._registry.defaults.unnamed if name.text.casefold() == _BAYESDB_DEFAULT else name.text
            entry = self._registry.get(text, "gpm" if name is right_side else None)
            if name is right_side and entry.kind == "distribution":
                raise Error(
                    f"{entry.name} needs arguments: {entry.name}({', '.join(entry.value.parameters)})."
                )
        return entry if entry.kind == "gpm" else None

    def _refuse_set_aside(self, name: ex.Name) -> None:
        if column := self._set_aside.find(name.text):
            raise Error(
                f"The population does not model the column {column!r}. Add it with ALTER POPULATION ... ADD "
                "VARIABLE.",
                name.span,
            )


def _definitions(statement: st.CreateGenerator) -> list[Definition]:
    """Return the clauses, with the `* ~ ...` that USING, OVERRIDE or the lack of a model clause implies."""
    written = [clause for clause in statement.clauses if not isinstance(clause, st.EnsureClause)]
    model_clauses = [clause for clause in written if isinstance(clause, st.ModelClause)]
    has_rest = any(ex.Star() in clause.outputs for clause in model_clauses)
    using = statement.using
    if isinstance(using, ex.Name) and using.text.casefold() == _BAYESDB_DEFAULT and has_rest:
        using = None
    if using is not None:
        return [st.ModelClause((ex.Star(),), using, span=using.span), *written]
    if not has_rest and (not model_clauses or any(clause.override for clause in model_clauses)):
        return [st.ModelClause((ex.Star(),), ex.Name(_BAYESDB_DEFAULT)), *written]
    return written
