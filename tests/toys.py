"""Small plugins whose answers are known."""

import numpy as np
from scipy import special, stats

from ppl.plugin import GPM, Components, Draw

WEIGHTS = np.array([0.5, 0.3, 0.2])
MEANS = np.array([-1.5, 0.0, 2.0])


class Views(GPM):
    """Outputs whose names start with the same letter share a hidden class, drawn with WEIGHTS.

    Each is that class's mean, times `spread`, plus standard normal noise. Those that start with n are noise.
    """

    name = "views"

    def __init__(self, outputs, inputs, data, *, spread: float = 1.0, declares: bool = True):
        super().__init__(outputs, inputs, data)
        self.spread, self.declares = spread, declares

    def initialize(self, rng):
        return {}

    def draw(self, state):
        kind = _DeclaredViews if self.declares else _Views
        return kind([variable.name for variable in self.outputs], self.spread)


class _Views(Draw):
    def __init__(self, names, spread):
        self.names, self.spread = names, spread

    def means(self, name):
        return MEANS * self.spread * (0.02 if name.startswith("n") else 1)

    def table(self, name, values):
        return stats.norm.logpdf(values - self.means(name)[:, None])

    def log_joint(self, view, columns):
        tables = (self.table(name, values) for name, values in columns.items() if name[0] == view)
        return np.log(WEIGHTS)[:, None] + sum(tables)

    def simulate(self, targets, given, n, rng):
        drawn = {}
        for view in sorted({name[0] for name in targets}):
            classes = np.argmax(self.log_joint(view, given) + rng.gumbel(size=(3, n)), axis=0)
            for name in (name for name in targets if name[0] == view):
                drawn[name] = self.means(name)[classes] + rng.standard_normal(n)
        return drawn

    def logpdf(self, values, given):
        return sum(
            special.logsumexp(self.log_joint(view, {**given, **values}), axis=0)
            - special.logsumexp(self.log_joint(view, given), axis=0)
            for view in sorted({name[0] for name in values})
        )


class _DeclaredViews(_Views):
    def blocks(self):
        views = dict.fromkeys(name[0] for name in self.names)
        return [[name for name in self.names if name[0] == view] for view in views]

    def components(self, values):
        return Components(np.log(WEIGHTS), np.array([self.table(*item) for item in values.items()]))


def information_in_a_view(weights=WEIGHTS):
    """I(x : y) for two members of a view, by quadrature."""
    points, step = np.linspace(-9, 9, 361, retstep=True)
    each = stats.norm.pdf(points - MEANS[:, None])
    joint, marginal = (each.T * weights) @ each, weights @ each
    return float(np.sum(joint * np.log(joint / np.outer(marginal, marginal))) * step**2)


def class_weights(value):
    weights = WEIGHTS * stats.norm.pdf(value - MEANS)
    return weights / weights.sum()
