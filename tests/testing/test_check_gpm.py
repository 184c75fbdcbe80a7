"""check_gpm passes a correct mixture model and names the fault in each broken copy of it."""

import itertools

import numpy as np
import pytest

from ppl.plugin import GPM, Components, Draw, Error, StatType, Variable
from ppl.testing import check_gpm

OUTPUTS = [Variable("a"), Variable("b")]
MEANS = np.array([-2.0, 3.0])
ZERO_SHARES = np.array([0.3, 0.05])


class Mixture(Draw):
    """Two clusters. Within each, a variable is 0 or else normal, independently of the others."""

    accepts_empty = True
    sd = 2.0

    def __init__(self, state):
        self.state = state

    def table(self, x):
        z = (x - MEANS[:, None] - self.state["shift"]) / 2
        normal = np.log1p(-ZERO_SHARES[:, None]) - z**2 / 2 - np.log(2 * np.sqrt(2 * np.pi))
        return np.where(np.isnan(x), 0, np.where(x == 0, np.log(ZERO_SHARES[:, None]), normal))

    def log_weights(self, given, n):
        joint = sum(map(self.table, given.values()), np.zeros((2, n)))
        return joint - np.logaddexp(*joint)

    def clusters(self, given, n, rng):
        return (rng.random(n) > np.exp(self.log_weights(given, n)[0])).astype(int)

    def values(self, clusters, rng):
        x = rng.normal(MEANS[clusters] + self.state["shift"], self.sd)
        return np.where(rng.random(len(x)) < ZERO_SHARES[clusters], 0, x)

    def simulate(self, targets, given, n, rng):
        clusters = self.clusters(given, n, rng)
        return {name: self.values(clusters, rng) for name in targets}

    def logpdf(self, values, given):
        likelihoods = sum(map(self.table, values.values()))
        return np.logaddexp(*(self.log_weights(given, likelihoods.shape[1]) + likelihoods))

    def components(self, values):
        return Components(np.log([0.5, 0.5]), np.array([self.table(x) for x in values.values()]))


class Correct(GPM):
    name = "mixture"
    draw_class = Mixture

    def __init__(self, outputs, inputs, data):
        super().__init__(outputs, inputs, data)
        if inputs or any(v.stattype is not StatType.NUMERICAL for v in outputs):
            raise Error("Only numerical outputs.")

    def initialize(self, rng):
        return {"shift": rng.normal(size=1)}

    def draw(self, state):
        return self.draw_class(state)


def with_gpm(**members):
    return type("Broken", (Correct,), members)


def with_draw(**members):
    return with_gpm(draw_class=type("BrokenDraw", (Mixture,), members))


def simulate_then(change):
    def simulate(self, targets, given, n, rng):
        return {name: change(x) for name, x in Mixture.simulate(self, targets, given, n, rng).items()}

    return with_draw(simulate=simulate)


def logpdf_then(change):
    return with_draw(logpdf=lambda self, values, given: change(Mixture.logpdf(self, values, given)))


def advance_in_place(self, state, rng):
    state["shift"] += rng.normal()
    return state


def logpdf_that_writes(self, values, given):
    for x in values.values():
        x -= 1


def logpdf_that_remembers(self, values, given):
    self.state["calls"] = self.state.get("calls", 0) + 1
    return Mixture.logpdf(self, values, given)


def logpdf_of_margins(self, values, given):
    return sum(Mixture.logpdf(self, {name: x}, given) for name, x in values.items())


def simulate_margins(self, targets, given, n, rng):
    return {name: self.values(self.clusters(given, n, rng), rng) for name in targets}


def clusters_sorted(self, given, n, rng):
    clusters = Mixture.clusters(self, given, n, rng)
    return clusters if given else np.sort(clusters)


def clusters_in_pairs(self, given, n, rng):
    clusters = Mixture.clusters(self, given, n, rng)
    return clusters if given else clusters[np.arange(n) // 2 * 2]


def clusters_of_the_first_row(self, given, n, rng):
    return Mixture.clusters(self, {name: x[:1] for name, x in given.items()}, n, rng)


def unseeded():
    return np.random.default_rng(next(SEEDS))


SEEDS = itertools.count()
FIT = "draws_fit_a_normalized_density"
BROKEN = {
    "no name": (with_gpm(name=None), "construction.*`name`"),
    "a crash": (with_gpm(initialize=lambda self, rng: 1 / 0), "fitting.*ZeroDivisionError"),
    "integer draws": (simulate_then(lambda x: x.astype(int)), "draws_are_valid.*float64"),
    "NaN draws": (simulate_then(lambda x: x * np.nan), "draws_are_valid.*= nan"),
    "one density for a batch": (logpdf_then(np.sum), "draws_are_valid.*shape"),
    "writes to its arguments": (with_draw(logpdf=logpdf_that_writes), "draws_are_valid.*read-only"),
    "unseeded fit": (
        with_gpm(initialize=lambda self, rng: Correct.initialize(self, unseeded())),
        "seeds_repeat: initialize",
    ),
    "unseeded draws": (
        with_draw(values=lambda self, clusters, rng: Mixture.values(self, clusters, unseeded())),
        "seeds_repeat: simulate",
    ),
    "queries write to the state": (
        with_draw(logpdf=logpdf_that_remembers),
        "queries_change_nothing",
    ),
    "advances in place": (with_gpm(advance=advance_in_place), "advance_leaves_state_alone"),
    "an object in the state": (
        with_gpm(initialize=lambda self, rng: {"shift": 0.0, "function": len}),
        "state_round_trips",
    ),
    "rows leak into each other": (logpdf_then(lambda s: s - 1e-3 * len(s)), "rows_are_scored_separately"),
    "5% too much mass": (logpdf_then(lambda s: s + 0.05), f"{FIT}.*total probability is 1.05"),
    "draws too wide": (with_draw(sd=2.8), f"{FIT}.*disagree"),
    "draws lack the point mass": (simulate_then(lambda x: x + (x == 0) * np.arange(len(x)) * 1e-4), FIT),
    "draws ignore conditions": (
        with_draw(clusters=lambda self, given, n, rng: Mixture.clusters(self, {}, n, rng)),
        f"{FIT}.*disagree",
    ),
    "draws use the first row's conditions": (
        with_draw(clusters=clusters_of_the_first_row),
        f"{FIT}.*disagree",
    ),
    "joint density is a product": (with_draw(logpdf=logpdf_of_margins), "chain_rule_holds"),
    "sorted batches": (with_draw(clusters=clusters_sorted), "rows_are_drawn_independently: early"),
    "rows share clusters": (with_draw(clusters=clusters_in_pairs), "rows_are_drawn_independently: neigh"),
    "targets drawn separately": (with_draw(simulate=simulate_margins), "joint_draws_are_right"),
    "false blocks": (with_draw(blocks=lambda self: [["a"], ["b"]]), "blocks_are_independent.*not the sum"),
    "blocks omit an output": (with_draw(blocks=lambda self: [["a"]]), "blocks_are_independent.*partition"),
    "empty cells read as 0": (
        with_draw(table=lambda self, x: Mixture.table(self, np.nan_to_num(x))),
        "empty_cells_are_integrated_out",
    ),
    "wrong components": (
        with_draw(
            components=lambda self, x: Mixture.components(self, x)._replace(log_weights=np.log([0.4, 0.6]))
        ),
        "components_match_the_density",
    ),
    "too few row clusters": (with_draw(row_clusters=lambda self, name: np.arange(3)), "row_clusters_cover"),
    "leaving out breaks the draw": (
        with_draw(leaving_out=lambda self, rows: with_draw(sd=4).draw_class(self.state)),
        "leaving_out_gives_a_distribution",
    ),
    "sampling parameters breaks the draw": (
        with_draw(with_parameters=lambda self, rng: with_draw(sd=4).draw_class(self.state)),
        "with_parameters_gives_a_distribution",
    ),
    "carries over in place": (
        with_gpm(carry_over=lambda self, state, rows, rng: advance_in_place(self, state, rng)),
        "state_carries_over",
    ),
    "NaN log joint": (with_gpm(log_joint=lambda self, state: np.nan), "diagnostics_are_numbers"),
}


@pytest.mark.parametrize("seed", range(3))
def test_a_correct_gpm_passes(seed):
    check_gpm(Correct, seed=seed)


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_gpm_fails_the_check_for_its_fault(fault):
    gpm, message = BROKEN[fault]
    with pytest.raises(AssertionError, match=f"Broken fails {message}"):
        check_gpm(gpm, outputs=OUTPUTS)


def test_a_type_that_is_accepted_but_not_modeled_is_found():
    with pytest.raises(AssertionError, match="Raise Error in __init__ for a type"):
        check_gpm(with_gpm(__init__=GPM.__init__), inputs=[])


class Uniform(Draw):
    def __init__(self, labels):
        self.labels = labels

    def simulate(self, targets, given, n, rng):
        return {name: rng.integers(self.labels, size=n).astype(float) for name in targets}

    def logpdf(self, values, given):
        return np.full(len(next(iter(values.values()))), -len(values) * np.log(self.labels))


@pytest.mark.parametrize("accepts", [False, True])
@pytest.mark.parametrize("listed", [False, True])
def test_ordinal_variables_reach_only_a_gpm_that_accepts_them(accepts, listed):
    outputs, inputs = set(), set()

    class Labels(GPM):
        name, accepts_ordinal = "labels", accepts

        def __init__(self, *arguments):
            super().__init__(*arguments)
            if not all(v.labels for v in self.outputs):
                raise Error("Only labels.")

        def initialize(self, rng):
            outputs.update(v.stattype for v in self.outputs)
            inputs.update(v.stattype for v in self.inputs)
            return {}

        def draw(self, state):
            return Uniform(len(self.outputs[0].labels))

    y, x = (Variable(name, StatType.ORDINAL, (1, 2, 3)) for name in "yx")
    check_gpm(Labels, **({"outputs": [y], "inputs": [x]} if listed else {}))
    for seen in (outputs, inputs):
        assert (StatType.ORDINAL in seen) == accepts
        assert (StatType.NOMINAL in seen) == (not accepts or not listed)


def test_a_gpm_that_accepts_nothing_does_not_pass():
    with pytest.raises(AssertionError, match=r"Only numerical outputs\. No table was accepted"):
        check_gpm(Correct, inputs=[Variable("x")])


def test_the_callers_data_and_latent_variables_reach_the_gpm():
    tables = []

    def initialize(self, rng):
        tables.append(self.data)
        return Correct.initialize(self, rng)

    check_gpm(with_gpm(initialize=initialize), outputs=OUTPUTS[:1], latent=["f"], data={"a": [1, 2, 3]})
    np.testing.assert_equal(tables[0], {"a": np.array([1.0, 2, 3]), "f": np.full(3, np.nan)})


def test_misuse_is_an_error():
    with pytest.raises(Error, match="the class itself"):
        check_gpm(Correct(OUTPUTS, [], {}))
    with pytest.raises(Error, match="a column for each"):
        check_gpm(Correct, outputs=OUTPUTS, data={"a": [1.0]})
