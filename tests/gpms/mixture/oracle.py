"""The posterior of a tiny table by enumeration, from SciPy's densities and nothing of the kernels."""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
from scipy import integrate, special, stats

from gpms.mixture import priors


def partitions(n):
    """Every partition of n items, each labelled in order of first appearance."""
    found = [()]
    for _ in range(n):
        found = [(*start, k) for start in found for k in range(max(start, default=-1) + 2)]
    return found


def canonical(labels):
    seen = {}
    return tuple(seen.setdefault(label, len(seen)) for label in labels)


def log_crp(partition, alpha):
    sizes = np.bincount(partition)
    normalizer = math.lgamma(alpha) - math.lgamma(alpha + len(partition))
    return sizes.size * math.log(alpha) + special.gammaln(sizes).sum() + normalizer


@cache
def crp(partition, power=0):
    """∫ α^power CRP(partition | α) Gamma(α | 1, 1) dα."""
    return integrate.quad(lambda a: a**power * math.exp(log_crp(partition, a) - a), 0, np.inf)[0]


def real_likelihoods(x, partition):
    """For each prior on the grid. The values of a cluster are jointly Student t."""
    likelihoods = np.ones(priors.GRID_SIZE)
    for k in set(partition):
        if (values := x[(np.array(partition) == k) & ~np.isnan(x)]).size:
            likelihoods *= _cluster_likelihoods(tuple(values))
    return likelihoods


@cache
def _cluster_likelihoods(values):
    grid = priors.real_grid(groups=1).T  # that of any narrow table
    shapes = [(dof, scatter / dof * (np.eye(len(values)) + 1 / kappa)) for dof, kappa, scatter in grid]
    return np.array([stats.multivariate_t(shape=shape, df=dof).pdf(values) for dof, shape in shapes])


def code_likelihoods(codes, frequencies, partition):
    """For each concentration on the grid: a ratio of Dirichlet normalizers for each cluster."""
    pseudocounts = np.outer(priors.concentrations(frequencies.size), frequencies)
    log_likelihoods = 0
    for k in set(partition):
        counts = np.bincount(codes[(np.array(partition) == k) & (codes >= 0)], minlength=frequencies.size)
        log_likelihoods += _log_beta(pseudocounts + counts) - _log_beta(pseudocounts)
    return np.exp(log_likelihoods)


def _log_beta(weights):
    return special.gammaln(weights).sum(axis=1) - special.gammaln(weights.sum(axis=1))


def real_posterior(table, part, partition):
    """The evidence, and the probabilities of the priors on the grid and then of FLAT."""
    x = table.reals[part]
    flat = stats.t.pdf(x[~np.isnan(x)], x.size + 2).prod()
    return _mix(real_likelihoods(x, partition), flat, np.exp(table.flat_reals[part]))


def _mix(likelihoods, flat, flat_odds):
    joint = np.append(likelihoods / likelihoods.size, flat * flat_odds)
    return joint.sum(), joint / joint.sum()


def group_marginal_likelihood(table, group, partition):
    evidence = 1.0
    for part in range(*table.first_real[group : group + 2]):
        evidence *= real_posterior(table, part, partition)[0]
    for part in range(*table.first_code[group : group + 2]):
        frequencies = table.frequencies[slice(*table.first_category[part : part + 2])]
        codes = table.codes[part]
        likelihoods, flat = (
            code_likelihoods(codes, frequencies, partition),
            frequencies[codes[codes >= 0]].prod(),
        )
        evidence *= _mix(likelihoods, flat, np.exp(table.flat_codes[part]))[0]
    return evidence


def features(views, row_partitions):
    """What the tests count in a state: its views, and each group's partition and number of companions."""
    yield "views", views
    for group, partition in enumerate(row_partitions):
        yield "rows", group, partition
        yield "clusters and companions", group, max(partition) + 1, views.count(views[group])


def posterior(table, cannot_link):
    """The exact mean of each feature, of the concentrations, and of the first real part's prior."""
    groups, all_rows = len(cannot_link), partitions(table.reals.shape[1])
    evidence = {
        (u, rows): group_marginal_likelihood(table, u, rows) for u in range(groups) for rows in all_rows
    }
    first_priors = {rows: real_posterior(table, 0, rows)[1] for rows in all_rows}
    means, total = defaultdict(float), 0.0
    for views in partitions(groups):
        if any(views[group] == views[excluded] for group in range(groups) for excluded in cannot_link[group]):
            continue
        for by_view in itertools.product(all_rows, repeat=max(views) + 1):
            by_group = [by_view[view] for view in views]
            weight = crp(views) * math.prod(map(crp, by_view))
            weight *= math.prod(evidence[pair] for pair in enumerate(by_group))
            total += weight
            for feature in features(views, by_group):
                means[feature] += weight
            means["view alpha"] += weight * crp(views, 1) / crp(views)
            means["row alpha"] += weight * crp(by_group[0], 1) / crp(by_group[0])
            for prior, probability in zip(
                [*range(priors.GRID_SIZE), priors.FLAT], first_priors[by_group[0]], strict=True
            ):
                means["prior", prior] += weight * probability
    return {feature: mean / total for feature, mean in means.items()}
