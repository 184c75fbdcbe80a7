"""Compiled loops that answer queries for a batch of rows. Each `table` is contiguous, (clusters, rows)."""

import math

import numpy as np

from gpms.compiled import kernel
from gpms.numerics import simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array


@kernel
def add_moments(x: Array, partition: Array, moments: Array) -> None:
    """Add each cluster's count, sum and sum of squares of x to `moments`, (3, clusters).

    x and `partition` are (rows,), and NaN is skipped.
    """
    for row in range(x.size):
        if x[row] == x[row]:
            moments[0, partition[row]] += 1
            moments[1, partition[row]] += x[row]
            moments[2, partition[row]] += x[row] ** 2


@kernel
def student_log_density(z: Array, students: Array, table: Array) -> None:
    """Fill `table` with the log density of z, (rows,), under each cluster's Student t, or 0 where z is NaN.

    `students` is (4, clusters): location, weight, dof and peak. The log density is peak - (dof + 1) / 2 ×
    log(1 + weight × (z - location)²).
    """
    whole = z.size // WIDTH * WIDTH
    for k in range(len(table)):
        location, weight, power, peak = (
            students[0, k],
            students[1, k],
            (students[2, k] + 1) / 2,
            students[3, k],
        )
        for row in range(0, whole, WIDTH):
            distance = load(z, row) - location
            log_density = peak - power * simd.log(weight * distance * distance + 1.0)
            store(table, k * z.size + row, simd.if_present(distance, log_density, 0.0))
        for row in range(whole, z.size):
            log_density = peak - power * math.log(weight * (z[row] - location) ** 2 + 1.0)
            table[k, row] = log_density if z[row] == z[row] else 0.0


@kernel
def logsumexp(table: Array, log_totals: Array) -> None:
    """Fill `log_totals`, (rows,), with log Σ_k exp(table[k])."""
    clusters, n = table.shape
    whole = n // WIDTH * WIDTH
    for row in range(0, whole, WIDTH):
        tops, totals = load(table, row), simd.repeat(0.0)
        for k in range(1, clusters):
            tops = simd.maximum(tops, load(table, k * n + row))
        for k in range(clusters):
            totals += simd.exp(load(table, k * n + row) - tops)
        store(log_totals, row, tops + simd.log(totals))
    for row in range(whole, n):
        top, total = -np.inf, 0.0
        for k in range(clusters):
            top = max(top, table[k, row])
        for k in range(clusters):
            total += math.exp(table[k, row] - top)
        log_totals[row] = top + math.log(total)


@kernel
def draw_clusters(table: Array, runs: Array, uniforms: Array, clusters: Array) -> None:
    """Fill `clusters`, (rows,), with draws by `uniforms`, (rows,), overwriting `table`.

    Here `table` is (clusters, runs): log probabilities, of which row i uses the column `runs[i]`.
    """
    last = len(table) - 1
    for run in range(table.shape[1]):
        total = 0.0
        for k in range(last):
            total += math.exp(table[k, run])
            table[k, run] = total
    for row in range(runs.size):
        passed = 0
        for k in range(last):
            passed += table[k, runs[row]] <= uniforms[row]
        clusters[row] = passed


@kernel
def draw_categories(
    running: Array, clusters: Array, left_out_codes: Array, uniforms: Array, codes: Array
) -> None:
    """Fill `codes` with a category drawn for each row from its cluster's weights.

    `running`, (clusters, categories), holds the weights' running sums, and the other arrays are (rows,). The
    weight of a row's category in `left_out_codes` is reduced by one, unless that is -1.
    """
    for row in range(codes.size):
        k, less = clusters[row], left_out_codes[row]
        low, high = 0, running.shape[1] - 1
        threshold = uniforms[row] * (running[k, high] - (less >= 0))
        while low < high:
            middle = (low + high) // 2
            if running[k, middle] - (0 <= less <= middle) > threshold:
                high = middle
            else:
                low = middle + 1
        codes[row] = low
