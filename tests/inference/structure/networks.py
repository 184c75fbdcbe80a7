"""Random directed acyclic graphs, and exact answers about them that share no code with the search."""

import itertools

import numpy as np


def random_parents(seed, count, chance):
    """Return each variable's parents, in an order that has them first and is not that of the names."""
    rng, parents = np.random.default_rng(seed), {}
    for number in rng.permutation(count):
        parents[f"v{number}"] = [name for name in parents if rng.random() < chance][:3]
    return parents


def edges_of(parents):
    return sorted(tuple(sorted((child, parent))) for child in parents for parent in parents[child])


class LinearNetwork:
    """Normal variables with random slopes, so that a partial correlation is 0 only under d-separation."""

    def __init__(self, parents, seed=0):
        rng, self.names = np.random.default_rng(seed), list(parents)
        slopes = np.array([[parent in parents[child] for parent in parents] for child in parents])
        self.mixing = np.linalg.inv(np.eye(len(slopes)) - slopes * rng.uniform(0.5, 1, slopes.shape))

    def columns(self, rows=500):
        noise = np.random.default_rng(1).standard_normal((len(self.names), rows))
        return dict(zip(self.names, self.mixing @ noise, strict=True))

    def dependent(self, pair, given):
        part = self.mixing[[self.names.index(name) for name in (*pair, *given)]]
        return abs(np.linalg.inv(part @ part.T)[0, 1]) > 1e-9

    def test(self, statements):
        return np.array([self.dependent(*statement) for statement in statements], dtype=float)


def compelled_arrows(parents):
    """Enumerate the graphs with the same edges and colliders, and return the arrows that all of them have."""
    edges = edges_of(parents)

    def colliders(arrows):
        meeting = ((a, b, c) for (a, c), (b, d) in itertools.combinations(sorted(arrows), 2) if c == d)
        return {(a, b, c) for a, b, c in meeting if (a, b) not in edges}

    own = {(parent, child) for child in parents for parent in parents[child]}
    graphs = {
        frozenset(edge if order.index(edge[0]) < order.index(edge[1]) else edge[::-1] for edge in edges)
        for order in itertools.permutations(parents)
    }
    return own.intersection(*(arrows for arrows in graphs if colliders(arrows) == colliders(own)))
