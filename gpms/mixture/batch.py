"""The compiled loops of queries. Tables are contiguous and (clusters, rows)."""

import math

import numpy as np

from gpms.compiled import kernel
from gpms.mixture import lanes
from gpms.mixture.lanes import WIDTH, load, store
from ppl.plugin import Array


@kernel
def add_moments(x: Array, partition: Array, moments: Array) -> None:
    """Add each cluster's count, sum and sum of squares to `moments`, (3, clusters)."""
    for row in range(x.size):
        if x[row] == x[row]:
            moments[0, partition[row]] += 1
            moments[1, partition[row]] += x[row]
            moments[2, partition[row]] += x[row] ** 2


@kernel
def student_log_density(z: Array, students: Array, table: Array) -> None:
    """Fill the table, with 0 where z is NaN. `students` is (4, clusters), as `RealPart` stacks it."""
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
            log_density = peak - power * lanes.log(weight * distance * distance + 1.0)
            store(table, k * z.size + row, lanes.if_present(distance, log_density, 0.0))
        for row in range(whole, z.size):
            log_density = peak - power * math.log(weight * (z[row] - location) ** 2 + 1.0)
            table[k, row] = log_density if z[row] == z[row] else 0.0


@kernel
def log_sum(table: Array, log_totals: Array) -> None:
    """Find each row's log Σ_k exp(table[k])."""
    clusters, n = table.shape
    whole = n // WIDTH * WIDTH
    for row in range(0, whole, WIDTH):
        tops, totals = load(table, row), lanes.repeat(0.0)
        for k in range(1, clusters):
            tops = lanes.maximum(tops, load(table, k * n + row))
        for k in range(clusters):
            totals += lanes.exp(load(table, k * n + row) - tops)
        store(log_totals, row, tops + lanes.log(totals))
    for row in range(whole, n):
        top, total = -np.inf, 0.0
        for k in range(clusters):
            top = max(top, table[k, row])
        for k in range(clusters):
            total += math.exp(table[k, row] - top)
        log_totals[row] = top + math.log(total)


@kernel
def draw_clusters(table: Array, runs: Array, uniforms: Array, clusters: Array) -> None:
    """Draw each row's cluster from the log probabilities of its run. It overwrites the table."""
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
def draw_categories(running: Array, clusters: Array, forgotten: Array, uniforms: Array, codes: Array) -> None:
    """Invert running sums of weights, (clusters, categories), less one of each row's forgotten category."""
    for row in range(codes.size):
        k, less = clusters[row], forgotten[row]
        low, high = 0, running.shape[1] - 1
        threshold = uniforms[row] * (running[k, high] - (less >= 0))
        while low < high:
            middle = (low + high) // 2
            if running[k, middle] - (0 <= less <= middle) > threshold:
                high = middle
            else:
                low = middle + 1
        codes[row] = low
