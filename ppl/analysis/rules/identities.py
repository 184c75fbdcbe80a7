"""Sums and products, as in bill = food + drink + tip, or revenue = price × units.

Orthogonal matching pursuit proposes the terms, among the values for a sum and their logarithms for a product.
A proposal counts only if it gives one of its columns in every row, to the resolution of that column.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppl.analysis.rules.rule import Rows, Rule, RuledTable
from ppl.contract import Array, Columns
from ppl.inference import Names, sample_rows

# All values here are judgments. The first two are limits on time.
_SEARCHED_ROWS, _MAX_TERMS = 400, 12
# Each column must differ from its commonest value in so many rows, and there must be so many more than terms.
_MIN_ROWS = 12
_MIN_GAIN = 0.02  # the share of what is left to explain, for which a term is tried
_MAX_MISFIT = 0.1  # between a fitted coefficient and a whole number
_MAX_ROOM = 0.05  # of a term's standard deviation
_PRECISION = 1e-6  # relative, which allows for values that were once stored in single precision


@dataclass(frozen=True)
class Identity(Rule):
    """`subject` is `constant` plus the signed terms, or if `is_product`, times their powers."""

    subject: str
    terms: tuple[tuple[str, int], ...]
    constant: float
    is_product: bool

    @property
    def kind(self) -> str:  # type: ignore[override]
        """Either sum or product."""
        return "product" if self.is_product else "sum"

    @property
    def variables(self) -> Names:
        return self.subject, *dict(self.terms)

    def text(self) -> str:
        (start, up, down), constant = ("1", "*", "/") if self.is_product else ("0", "+", "-"), self.constant
        terms = sorted(self.terms, key=lambda term: term[1] < 0)
        parts = [f"{up if k > 0 else down} {name}{f'^{abs(k)}' * (abs(k) > 1)}" for name, k in terms]
        return f"{self.subject} = " + " ".join([f"{constant:.10g}", *parts]).removeprefix(f"{start} {up} ")

    def broken(self, table: RuledTable, cells: Columns) -> Array:
        actual, wanted = (
            table.number(self.subject, cells[self.subject]),
            self._solved(table, self.subject, cells),
        )
        sizes = [
            np.abs(table.number(name, cells[name]))
            for name in self.variables[: 1 if self.is_product else None]
        ]
        return np.abs(actual - wanted) > table.scale(self.subject).step * 0.500001 + _PRECISION * sum(sizes)

    def mend(self, table: RuledTable, rows: Rows, at: Array) -> None:
        """Solve for a free variable: the subject, or one of the terms, the widest first, if that fails."""

        def width(name: str) -> float:
            if self.is_product:  # a term with a fine resolution can take up more
                return np.unique(table.data[name]).size
            return float(np.nanstd(table.numbers[table.place[name]]))

        for name in (self.subject, *sorted(dict(self.terms), key=width, reverse=True)):
            own = at[rows.free[name][at]]
            found = self._recorded(table, name, {one: rows.cells[one][own] for one in self.variables})
            found = table.without_debts(name, found)  # the next term takes up the rest
            rows.cells[name][own] = np.where(np.isnan(found), rows.cells[name][own], found)
            at = at[self.broken(table, {one: rows.cells[one][at] for one in self.variables})]

    def implied(self, table: RuledTable, name: str, cells: Columns) -> Array:
        """A term is settled only where the subject's rounding leaves it next to no room."""
        found = self._recorded(table, name, cells)
        if name == self.subject or not (step := table.scale(self.subject).step):
            return found
        low, high = (
            self._solved(table, name, {**cells, self.subject: cells[self.subject] + k * step / 2})
            for k in (-1, 1)
        )
        room = max(table.scale(name).step * 1.001, _MAX_ROOM * np.nanstd(table.numbers[table.place[name]]))
        return np.where(np.abs(high - low) <= room, found, np.nan)

    def _recorded(self, table: RuledTable, name: str, cells: Columns) -> Array:
        found = self._solved(table, name, cells)
        return np.where(np.isnan(found), np.nan, table.recorded(name, np.nan_to_num(found)))

    def _solved(self, table: RuledTable, name: str, cells: Columns) -> Array:
        """Return the number that `name` must be. It is NaN where that is open, as after a factor of 0."""
        powers = {self.subject: -1, **dict(self.terms)}
        own, others = powers.pop(name), [(table.number(one, cells[one]), k) for one, k in powers.items()]
        with np.errstate(all="ignore"):
            if self.is_product:
                found = (self.constant * np.prod([x**k for x, k in others], axis=0)) ** (-1 / own)
            else:
                found = -own * (self.constant + sum(k * x for x, k in others))
        return np.where(np.isfinite(found), found, np.nan)


def identities_of(table: RuledTable, name: str, among: Collection[str]) -> Iterator[Identity]:
    """Yield a sum and a product in which a variable takes part, if the search finds them."""
    names = [one for one in (name, *among) if one in table.place]
    if name not in table.place or len(names) < 2:
        return
    rows = sample_rows(np.flatnonzero(~np.isnan(table.numbers[table.place[name]])), _SEARCHED_ROWS)
    values = table.numbers[np.ix_(np.array([table.place[one] for one in names]), rows)]
    with np.errstate(all="ignore"):
        logs = np.log(np.where(values == 0, np.nan, np.abs(values)))
    for is_product, own in enumerate((values, logs)):
        for places, powers in _proposals(own, 1 + is_product):
            proposed = sorted(
                zip((names[at] for at in places), powers, strict=True), key=lambda one: table.place[one[0]]
            )
            if found := _checked(table, dict(proposed), bool(is_product)):
                yield found
                break


def _proposals(values: Array, max_power: int) -> Iterator[tuple[list[int], list[int]]]:
    """Yield sets of variables that hold the first, and whole coefficients that make about a constant."""
    is_seen, chosen = ~np.isnan(values), [0]
    counts = np.maximum(is_seen.sum(axis=1, keepdims=True), 1)
    values = np.where(is_seen, values, 0)
    sizes = np.abs(values).max(axis=1, keepdims=True, initial=0) + 1e-300  # so that no square overflows
    values = np.where(is_seen, values / sizes - (values / sizes).sum(axis=1, keepdims=True) / counts, 0)
    rows = np.flatnonzero(is_seen[0])
    while rows.size >= _MIN_ROWS + len(chosen):
        own, seen = values[:, rows], is_seen[:, rows]
        design = np.column_stack([*own[chosen[1:]], np.ones(rows.size)])
        coefficients = np.linalg.pinv(design.T @ design, hermitian=True) @ (design.T @ own.T)
        left = (own - (design @ coefficients).T) * seen
        fitted = np.append(-1, coefficients[:-1, 0] * sizes[0] / sizes[chosen[1:], 0])
        for unit in range(1, max_power + 1):  # the first variable may itself be squared
            powers = np.round(unit * fitted)
            if np.abs(unit * fitted - powers).max() < _MAX_MISFIT and np.abs(powers).max() <= max_power:
                if (kept := np.flatnonzero(powers)).size > 1:
                    yield [chosen[at] for at in kept], powers[kept].astype(int).tolist()
                break
        gains = (left @ left[0]) ** 2 / (np.einsum("vr,vr->v", left, left) * (seen @ left[0] ** 2) + 1e-300)
        gains[chosen] = gains[seen.sum(axis=1) <= _MIN_ROWS + len(chosen)] = 0
        if gains.max() < _MIN_GAIN or len(chosen) > _MAX_TERMS:
            return
        chosen.append(int(gains.argmax()))
        rows = rows[seen[chosen[-1]]]


def _checked(table: RuledTable, powers: dict[str, int], is_product: bool) -> Identity | None:
    """Return the identity with the first subject for which it holds. A total is tried before its parts."""
    numbers = table.numbers[[table.place[name] for name in powers]]
    rows = np.flatnonzero(~np.isnan(numbers).any(axis=0))
    if any(rows.size - np.unique(x, return_counts=True)[1].max() < _MIN_ROWS for x in numbers[:, rows]):
        return None
    cells, signs = {name: table.data[name][rows] for name in powers}, np.sign(list(powers.values())).tolist()
    for subject in sorted(powers, key=lambda name: (signs.count(np.sign(powers[name])), -table.place[name])):
        if abs(powers[subject]) > 1:
            continue
        terms = tuple((name, -k * powers[subject]) for name, k in powers.items() if name != subject)
        plain = Identity(subject, terms, float(is_product), is_product)
        for constant in _constants(table, plain, cells):
            found = replace(plain, constant=constant)
            if not found.broken(table, cells).any() and _shows_each_term(table, found, cells):
                return found
    return None


def _constants(table: RuledTable, plain: Identity, cells: Columns) -> list[float]:
    """Return values that the constant may have, the roundest first."""
    actual, wanted = (
        table.number(plain.subject, cells[plain.subject]),
        plain._solved(table, plain.subject, cells),
    )
    with np.errstate(all="ignore"):
        excess = actual / wanted if plain.is_product else actual - wanted
    excess = excess[np.isfinite(excess)]
    if excess.size < _MIN_ROWS:
        return []
    rounded = (float(f"{np.median(excess):.{digits}g}") for digits in range(1, 11))
    return list(dict.fromkeys([plain.constant, *rounded]))


def _shows_each_term(table: RuledTable, identity: Identity, cells: Columns) -> bool:
    """Return whether every term matters far more than the rounding: most shuffles of it break the rule."""
    for name, _ in identity.terms:
        shuffled = np.random.default_rng(0).permutation(cells[name])
        differs = shuffled != cells[name]
        if identity.broken(table, {**cells, name: shuffled}).sum() < max(differs.sum() / 2, _MIN_ROWS):
            return False
    return True
