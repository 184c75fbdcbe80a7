"""The rules of one table, found when they are first needed, and kept in simulations and predictions."""

from collections.abc import Collection, Iterable
from functools import lru_cache

import numpy as np

from ppl.analysis.rules.identities import identities_of
from ppl.analysis.rules.nestings import nestings_of
from ppl.analysis.rules.orders import orders_of
from ppl.analysis.rules.rule import Rows, Rule, RuledTable
from ppl.contract import Array, Columns
from ppl.errors import warn
from ppl.inference import Names

_MAX_SWEEPS = 8  # mending one rule can break another
_REMEMBERED_SEARCHES = 4096


class RuleBook:
    """Finds the rules among just the variables that a query names, so that few variables cost little."""

    def __init__(self, table: RuledTable) -> None:
        self._table = table
        self._found = lru_cache(maxsize=_REMEMBERED_SEARCHES)(self._find)

    def rules(self, names: Iterable[str], among: Collection[str]) -> list[Rule]:
        """Return the rules that have one of the `names`, and no variable that is not `among` these."""
        known = tuple(name for name in self._table.variables if name in among)
        found = (rule for name in names if name in known for rule in self._found(name, known))
        # Sums and products come last, since they must hold exactly.
        return sorted(dict.fromkeys(found), key=lambda rule: ("nesting", "order", rule.kind).index(rule.kind))

    def kept(self, cells: Columns, free: Columns, rng: np.random.Generator | None) -> dict[str, Array]:
        """Return the variables in `free`, with the cells that it marks changed where they break a rule.

        Without `rng`, each change is the least that will do.
        """
        rules, n = self.rules(free, cells), len(next(iter(free.values()), ()))
        names = {*free, *(name for rule in rules for name in rule.variables)}
        rows = Rows(
            {name: np.array(np.broadcast_to(cells[name], n)) for name in names},
            {name: free.get(name, np.zeros(n, bool)) for name in names},
            rng,
            {name: np.zeros(n, bool) for name in names},
        )
        for sweep in range(_MAX_SWEEPS):
            rows.sweep, is_settled = sweep, True
            for rule in rules:
                if (at := self._broken(rule, rows)).size:
                    rule.mend(self._table, rows, at)
                    is_settled = False
            if is_settled:
                break
        else:
            if rng and (broken := [rule for rule in rules if self._broken(rule, rows).size]):
                warn(f"The table keeps the rule {broken[0].text()}, but some of these rows could not.")
        return {name: rows.cells[name] for name in free}

    def implied(self, name: str, cells: Columns, n: int) -> Array:
        """Return the one value of a variable that each of n rows allows, or NaN where it allows several."""
        result = np.full(n, np.nan)
        for rule in self.rules([name], {name, *cells}):
            if (found := rule.implied(self._table, name, cells)) is not None:
                result = np.where(np.isnan(result), found, result)
        return result

    def allows(self, name: str, values: Array, cells: Columns) -> Array:
        """Mark the values of a variable that break no rule in their rows."""
        result = np.ones(values.size, bool)
        for rule in self.rules([name], {name, *cells}):
            result &= ~rule.broken(self._table, {**cells, name: values})
        return result

    def _broken(self, rule: Rule, rows: Rows) -> Array:
        at = np.flatnonzero(rule.broken(self._table, rows.cells))
        return at[np.any([rows.free[name][at] for name in rule.variables], axis=0)]

    def _find(self, name: str, among: Names) -> list[Rule]:
        others = [other for other in among if other != name]
        return [
            rule
            for find in (nestings_of, orders_of, identities_of)
            for rule in find(self._table, name, others)
        ]
