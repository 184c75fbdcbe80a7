"""check_gpm passes a normal distribution's closed forms, and names the fault in each broken copy of them."""

import numpy as np
import pytest
from scipy import stats

from ppl.plugin import GPM, Draw, Variable
from ppl.testing import check_gpm

NAMES = ["a", "b", "c"]
# a and b are independent causes of c.
COVARIANCE = np.array([[1, 0, 0.8], [0, 1, 0.4], [0.8, 0.4, 1]])


def block(rows, columns):
    return COVARIANCE[[NAMES.index(name) for name in rows]][:, [NAMES.index(name) for name in columns]]


class Normal(Draw):
    def conditional(self, targets, given, n):
        gain = np.linalg.solve(block(given, given), block(given, targets))
        mean = np.reshape(list(given.values()), (len(given), n)).T @ gain
        return mean, block(targets, targets) - block(targets, given) @ gain

    def simulate(self, targets, given, n, rng):
        mean, covariance = self.conditional(targets, given, n)
        rows = mean + rng.multivariate_normal(np.zeros(len(targets)), covariance, n)
        return dict(zip(targets, rows.T, strict=True))

    def logpdf(self, values, given):
        x = np.transpose(list(values.values()))
        mean, covariance = self.conditional(values, given, len(x))
        return np.reshape(stats.multivariate_normal(cov=covariance).logpdf(x - mean), len(x))

    def information(self, a, b, given):
        def entropy(*names):
            return np.linalg.slogdet(block([*names, *given], [*names, *given]))[1] / 2

        return entropy(*a) + entropy(*b) - entropy(*a, *b) - entropy()

    def pair_information(self, names, first, second, n, rng):
        # A normal pair's log ratio has the variance ρ².
        squares = block(names, names)[first, second] ** 2
        return rng.normal(-np.log1p(-squares) / 2, np.sqrt(squares / n)), np.sqrt(squares / n)

    def pairwise_dependence(self, first, second):
        return block(first, second) != 0


class Switched(Draw):
    """a and b have the correlation 0.8 if c is positive, and are independent otherwise."""

    def correlation(self, c):
        return np.where(c > 0, 0.8, 0.0)

    def log_joint(self, columns):
        margins = sum(stats.norm.logpdf(x) for x in columns.values())
        if not {"a", "b"} <= columns.keys():
            return margins
        a, b = columns["a"], columns["b"]
        ratio = stats.norm.logpdf(b, 0.8 * a, 0.6) - stats.norm.logpdf(b)
        return margins + (
            ratio * (columns["c"] > 0) if "c" in columns else np.logaddexp(ratio, 0) - np.log(2)
        )

    def logpdf(self, values, given):
        return self.log_joint({**values, **given}) - self.log_joint(given)

    def simulate(self, targets, given, n, rng):
        row = dict(given)
        if "c" not in row:
            one = np.ones(n)
            positive = np.exp(self.logpdf({"c": one}, given) - stats.norm.logpdf(1)) / 2
            row["c"] = np.abs(rng.normal(size=n)) * np.where(rng.random(n) < positive, 1, -1)
        for name, other in ("ab", "ba"):
            if name not in row:
                r = self.correlation(row["c"]) * (other in row)
                row[name] = rng.normal(r * row.get(other, 0), np.sqrt(1 - r**2))
        return {name: row[name] for name in targets}

    def information(self, a, b, given):
        """Right on average over c, but at no value of it."""
        return -np.log(0.6) / 2 if {*a, *b} == {"a", "b"} and given else None


def check(draw_class=Normal, **members):
    draw = type("Toy", (draw_class,), members)()
    gpm = type("Toy", (GPM,), {"name": "toy", "initialize": lambda *_: {}, "draw": lambda *_: draw})
    check_gpm(gpm, outputs=[Variable(name) for name in NAMES])


def then(method, change):
    return {method: lambda *arguments: change(getattr(Normal, method)(*arguments))}


def quadrature(share):
    return then("pair_information", lambda found: (share * np.abs(found[0]), 0 * found[1]))


IN_BITS = then("information", lambda nats: nats / np.log(2))
BROKEN = {
    "information in bits": (IN_BITS, "information_matches.*nats, but simulate and logpdf give"),
    "information ignores conditions": (
        {"information": lambda self, a, b, given: Normal.information(self, a, b, [])},
        "information_matches",
    ),
    "information is an array": (then("information", np.atleast_1d), "information_matches.*must give a float"),
    "information is NaN": (then("information", lambda _: np.nan), "information_matches.*is nan"),
    "wrong once parameters are sampled": (
        {"with_parameters": lambda self, rng: type("Sampled", (Normal,), IN_BITS)()},
        "information_matches",
    ),
    "a quadrature a quarter too low": (quadrature(0.75), "pair_information_m.*nats"),
    "pairs in the wrong order": (
        then("pair_information", lambda found: np.flip(found, axis=1)),
        "pair_information_m",
    ),
    "sampled pairs in bits": (
        then("pair_information", lambda found: (found[0] / np.log(2), found[1])),
        "pair_information_m.*nats",
    ),
    "sampled pairs with the spread of one row": (
        then("pair_information", lambda found: (found[0], found[1] * 20_000**0.5)),
        "pair_information_m.*has the error",
    ),
    "sampled pairs with no errors": (
        then("pair_information", lambda found: found[0]),
        "pair_information_m.*two arrays",
    ),
    "weak dependence denied": (
        {"pairwise_dependence": lambda self, first, second: block(first, second) > 0.5},
        "pairs_called_independent_are_so: pairwise_dependence calls b and c independent",
    ),
    "dependence as floats": (then("pairwise_dependence", lambda x: x * 1.0), "pairs_called.*booleans"),
}


def test_correct_closed_forms_pass():
    check()


def test_pair_information_may_be_approximate_and_dependence_cautious():
    check(**quadrature(0.93), **then("pairwise_dependence", np.ones_like))


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_closed_form_fails_the_check_for_its_fault(fault):
    members, message = BROKEN[fault]
    with pytest.raises(AssertionError, match=f"Toy fails {message}"):
        check(**members)


def test_information_that_varies_with_the_conditions_is_found():
    with pytest.raises(AssertionError, match=r"Toy fails information_matches.* at c = "):
        check(Switched)
