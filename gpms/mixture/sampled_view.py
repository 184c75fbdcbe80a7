"""The weights and the parameters of one view's clusters, drawn from their posterior.

Each occupied cluster of a real part becomes a Gaussian, and that of a categorical part gets fixed
probabilities. The unoccupied cluster, which comes last, keeps the prior's predictive.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, kernel
from gpms.mixture.predictive import FLAT_CONCENTRATION, MIN_PROBABILITY
from gpms.mixture.priors import DOF, FLAT, KAPPA, SCATTER, flat_dof
from gpms.mixture.table import ColumnLocation, MixtureData
from ppl.plugin import Array, State

# A Student t with these degrees of freedom stands for a Gaussian. Its variance is 0.4% larger.
_NEARLY_NORMAL_DOF = 500.0
_CELLS_PER_BATCH = (
    1 << 17
)  # so that a question about two columns of a long table does not read all the others


class ViewParameters(NamedTuple):
    """The arrays of a view with K clusters. Parts are numbered within the view."""

    weights: Array  # (K,), which sum to 1
    roots: Array  # (K,): their square roots
    students: Array  # (real parts, 4, K), as in `RealPart`
    starts: Array  # (categorical parts + 1,): where each part's categories begin
    category_weights: Array  # (K, categories of all parts)
    running: Array  # the same shape: their running sums within each part
    log_probabilities: Array  # the same shape, in single precision


class _Posterior(NamedTuple):
    """What a chain's state says of the view."""

    partition: Array
    alpha: float
    reals: Array  # its real parts, by their places in the table
    codes: Array
    real_priors: Array  # of those parts
    code_priors: Array
    flat_dof: float


class SampledView:
    """Draws a view's parts in batches, as they are needed. Each batch has a random stream of its own."""

    def __init__(
        self, table: MixtureData, state: State, view: int, parts: tuple[Array, Array], seed: int
    ) -> None:
        """`parts` lists the view's real parts and its categorical ones."""
        (reals, codes), rows = parts, table.reals.shape[1]
        self._table, self._stream = table, (seed, view)
        self._posterior = _Posterior(
            np.array(state["partitions"][view]),  # a copy is writable, so one compiled version serves
            float(state["row_alphas"][view]),
            reals,
            codes,
            state["real_priors"][reals],
            state["code_priors"][codes],
            flat_dof(rows),
        )
        count, starts = int(state["cluster_counts"][view]) + 1, np.zeros(codes.size + 1, np.int64)
        (table.first_category[codes + 1] - table.first_category[codes]).cumsum(out=starts[1:])
        shape = count, starts[-1]
        self.parameters = ViewParameters(
            np.empty(count),
            np.empty(count),
            np.empty((reals.size, 4, count)),
            starts,
            np.empty(shape),
            np.empty(shape),
            np.empty(shape, np.float32),
        )
        self._batch_size, self._drawn = max(_CELLS_PER_BATCH // max(rows, 1), 1), set[int]()
        self._draw_batch(0)

    def parts_of(self, column: ColumnLocation) -> tuple[int, int]:
        """Return the numbers of a column's real and categorical parts, or -1, once they have been drawn."""
        real = int(self._posterior.reals.searchsorted(column.real)) if column.real >= 0 else -1
        code = int(self._posterior.codes.searchsorted(column.code)) if column.code >= 0 else -1
        for part in (real, code):
            if (batch := max(part, 0) // self._batch_size) not in self._drawn:
                self._draw_batch(batch)
        return real, code

    def _draw_batch(self, batch: int) -> None:
        # Threads that race to draw a batch write the same values, and only final ones.
        rng, first = np.random.default_rng((*self._stream, batch)), batch * self._batch_size
        widest = int(np.diff(self.parameters.starts).max(initial=3)) if self._posterior.codes.size else 3
        sums = np.empty((self.parameters.weights.size, widest))
        _draw_parts(self._table, self._posterior, first, first + self._batch_size, sums, rng, self.parameters)
        self._drawn.add(batch)


@kernel
def _draw_parts(
    table: MixtureData,
    view: _Posterior,
    first: int,
    end: int,
    sums: Array,
    rng: Generator,
    drawn: ViewParameters,
) -> None:
    """Draw the parts of both kinds from `first` to `end`, and with the very first, the clusters' weights."""
    count = len(sums)
    if first == 0:
        _clear(sums, np.int64(1))
        for k in view.partition:
            sums[k, 0] += 1
        sums[count - 1, 0], total = view.alpha, 0.0
        for k in range(count):
            sums[k, 0] = max(rng.standard_gamma(sums[k, 0]), MIN_PROBABILITY)
            total += sums[k, 0]
        for k in range(count):
            drawn.weights[k], drawn.roots[k] = sums[k, 0] / total, math.sqrt(sums[k, 0] / total)
    for part in range(first, min(end, view.reals.size)):
        _draw_real(table, view, part, sums, rng, drawn.students[part])
    for part in range(first, min(end, view.codes.size)):
        _draw_categorical(table, view, part, sums, rng, drawn)


@helper
def _clear(sums: Array, width: int) -> None:
    for k in range(len(sums)):
        for j in range(width):
            sums[k, j] = 0.0


@helper
def _draw_real(
    table: MixtureData, view: _Posterior, part: int, sums: Array, rng: Generator, students: Array
) -> None:
    x, prior = table.reals[view.reals[part]], view.real_priors[part]
    _clear(sums, np.int64(3))
    for row in range(0 if prior == FLAT else x.size):
        if x[row] == x[row]:
            sums[view.partition[row], 0] += 1
            sums[view.partition[row], 1] += x[row]
            sums[view.partition[row], 2] += x[row] ** 2
    known_dof = log_ratio = 0.0
    for k in range(len(sums)):
        location, weight, dof = 0.0, 1 / view.flat_dof, view.flat_dof
        if prior != FLAT:
            kappa, dof = table.grid[KAPPA, prior] + sums[k, 0], table.grid[DOF, prior] + sums[k, 0]
            location = sums[k, 1] / kappa
            scatter = table.grid[SCATTER, prior] + sums[k, 2] - sums[k, 1] * location
            weight = kappa / ((kappa + 1) * scatter)
            if k < len(sums) - 1:
                variance = scatter / (2 * rng.standard_gamma(dof / 2))
                location += math.sqrt(variance / kappa) * rng.standard_normal()
                weight, dof = 1 / (_NEARLY_NORMAL_DOF * variance), _NEARLY_NORMAL_DOF
        if dof != known_dof:
            known_dof, log_ratio = dof, math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)
        students[0, k], students[1, k], students[2, k] = location, weight, dof
        students[3, k] = log_ratio + math.log(weight / math.pi) / 2


@helper
def _draw_categorical(
    table: MixtureData, view: _Posterior, part: int, sums: Array, rng: Generator, drawn: ViewParameters
) -> None:
    own, prior, start = view.codes[part], view.code_priors[part], drawn.starts[part]
    codes, width = table.codes[own], drawn.starts[part + 1] - start
    concentration = FLAT_CONCENTRATION if prior == FLAT else table.concentrations[own, prior]
    _clear(sums, width)
    for row in range(codes.size):
        if codes[row] >= 0:
            sums[view.partition[row], codes[row]] += 1
    for k in range(len(sums)):
        total = 0.0
        for j in range(width):
            weight = sums[k, j] + concentration * table.frequencies[table.first_category[own] + j]
            if prior != FLAT and k < len(sums) - 1:
                weight = max(rng.standard_gamma(weight), MIN_PROBABILITY)
            total += weight
            drawn.category_weights[k, start + j], drawn.running[k, start + j] = weight, total
        for j in range(start, start + width):
            drawn.log_probabilities[k, j] = math.log(drawn.category_weights[k, j] / total)
