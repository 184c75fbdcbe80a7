"""The mutual information of pairs in which a variable has several latent normals, from their table of boxes.

A box is a path of intervals, and a cell of the table is one path after another. Its probability is a product
along the path, with the normals' moments matched after each interval (assumed density filtering). Neighboring
cells share most of their path, so each costs about two steps.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, kernel
from gpms.numerics import dot_between, normal_cdf
from gpms.sparse_factors.bins import BoxPaths
from gpms.sparse_factors.conditioning import truncate
from ppl.plugin import Array


class _PairWorkspace(NamedTuple):
    """Work space for one pair. Its latent normals are numbered from those of its first variable on."""

    covariance: Array  # (normals, normals)
    means: Array  # (normals,)
    path: Array  # (steps,): the normal of each step
    gains: Array  # (steps, steps): a step's covariance with each earlier one, given those before that
    sites: Array  # (3, steps + 1): what a step takes from variances and adds to means, and the mass before it
    margins: Array  # (boxes,): of the second variable
    joints: Array  # (boxes,): of the second variable and one bin of the first


def tree_information(
    paths: BoxPaths, loadings: Array, means: Array, noise: Array, first: Array, second: Array
) -> Array:
    """Return the information of each pair of variables, which are given by their positions."""
    size = 2 * np.diff(paths.first_latent).max()
    work = _PairWorkspace(
        np.empty((size, size)),
        np.empty(size),
        np.empty(size, np.int64),
        np.empty((size, size)),
        np.ones((3, size + 1)),
        *np.zeros((2, np.diff(paths.first_box).max())),
    )
    result, pairs = np.empty(len(first)), np.array([first, second], np.int64)
    _sum_tables(paths, np.ascontiguousarray(loadings), means, noise, pairs, work, result)
    return result


@kernel
def _sum_tables(
    paths: BoxPaths,
    loadings: Array,
    means: Array,
    noise: Array,
    pairs: Array,
    work: _PairWorkspace,
    result: Array,
) -> None:
    factors = loadings.shape[1]
    for pair in range(result.size):
        a, b = pairs[0, pair], pairs[1, pair]
        start, other_start = paths.first_latent[a], paths.first_latent[b]
        width, is_related = paths.first_latent[a + 1] - start, False
        for j in range(width + paths.first_latent[b + 1] - other_start):
            own = start + j if j < width else other_start + j - width
            for k in range(j + 1):
                other = start + k if k < width else other_start + k - width
                shared = dot_between(loadings, own * factors, loadings, other * factors, factors)
                work.covariance[j, k] = shared
                is_related |= k < width <= j and shared != 0
            work.covariance[j, j] += noise[own]
            work.means[j] = means[own]
        result[pair] = _information(paths, a, b, width, work) if is_related else 0.0


@helper
def _information(paths: BoxPaths, a: int, b: int, width: int, work: _PairWorkspace) -> float:
    """Return H(b) - H(b | a), where a has `width` latent normals."""
    first, count = paths.first_box[b], paths.first_box[b + 1] - paths.first_box[b]
    total, bin_mass, start = 0.0, 0.0, np.int64(0)
    for box in range(count):
        work.margins[box] = 0.0
    for own in range(paths.first_box[a], paths.first_box[a + 1]):
        mass = _follow(paths, own, start, start, False, work)
        if mass > 1e-12:
            depth, bin_mass = paths.first_step[own + 1] - paths.first_step[own], bin_mass + mass
            for box in range(count):
                work.joints[box] += _follow(paths, first + box, depth, width, True, work)
        if paths.ends_bin[own] and bin_mass > 0:
            for box in range(count):
                joint, work.joints[box] = work.joints[box], 0.0
                work.margins[box] += joint
                total += joint * math.log(joint / bin_mass + 1e-300)
            bin_mass = 0.0
    for box in range(count):
        total -= work.margins[box] * math.log(work.margins[box] + 1e-300)
    return max(total, 0.0)


@helper
def _follow(paths: BoxPaths, box: int, depth: int, offset: int, is_last: bool, work: _PairWorkspace) -> float:
    """Take a box's steps after the first `depth`, but for those of the box before it. Return the mass.

    `offset` is the number of its variable's first latent normal in the pair.
    """
    narrowings, pulls, masses = work.sites[0], work.sites[1], work.sites[2]
    start, stop = paths.first_step[box], paths.first_step[box + 1]
    for step in range(start + paths.shared_steps[box], stop):
        at = depth + step - start
        j = work.path[at] = offset + paths.latents[step]
        mean, variance = work.means[j], work.covariance[j, j]
        for earlier in range(at):
            gain = work.covariance[j, work.path[earlier]]
            for before in range(earlier):
                gain -= narrowings[before] * work.gains[earlier, before] * work.gains[at, before]
            work.gains[at, earlier] = gain
            mean, variance = mean + gain * pulls[earlier], variance - narrowings[earlier] * gain * gain
        low, high, variance = paths.low[step], paths.high[step], max(variance, 1e-12)
        if is_last and step == stop - 1:
            sd = math.sqrt(variance)
            return masses[at] * max(normal_cdf((high - mean) / sd) - normal_cdf((low - mean) / sd), 0.0)
        log_mass, narrowings[at], shift = truncate(mean, 0.0, variance, low, high)
        pulls[at], masses[at + 1] = shift - narrowings[at] * mean, masses[at] * math.exp(log_mass)
    return masses[depth + stop - start]
