"""A conformance test for GPMs. `check_gpm` is public, and needs no test framework.

Start at `check_gpm` below. It takes its tables from `scenarios.py`, fits the GPM to each in
`gpm_under_test.py`, and runs the checks in `queries.py`, `chains.py`, `capabilities.py`,
`closed_forms.py` and `focus.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ppl.contract import GPM, Columns, Variable
from ppl.errors import Error
from ppl.testing import capabilities, chains, closed_forms, focus, queries
from ppl.testing.assertions import ContractViolation
from ppl.testing.gpm_under_test import GPMUnderTest
from ppl.testing.scenarios import Scenario, choose_scenarios

__all__ = ["check_gpm"]

# Simple faults come first, since they would also fail later checks, with a less helpful message.
_CHECKS = (
    queries.draws_are_valid,
    chains.seeds_repeat,
    queries.queries_change_nothing,
    chains.advance_leaves_state_alone,
    chains.state_round_trips,
    queries.rows_are_scored_separately,
    queries.draws_fit_a_normalized_density,
    queries.chain_rule_holds,
    queries.rows_are_drawn_independently,
    queries.joint_draws_are_right,
    queries.threads_agree,
    chains.state_survives_other_inputs,
    capabilities.blocks_are_independent,
    capabilities.empty_cells_are_integrated_out,
    capabilities.components_match_the_density,
    capabilities.row_clusters_cover_the_rows,
    capabilities.leaving_out_gives_a_distribution,
    capabilities.with_parameters_gives_a_distribution,
    closed_forms.information_matches_the_density,
    closed_forms.pair_information_matches_the_density,
    closed_forms.pairs_called_independent_are_so,
    focus.focus_agrees_with_its_draws,
    focus.pairs_agree_with_focus,
    focus.effect_has_the_right_variables,
    focus.conditional_is_a_distribution,
    capabilities.state_carries_over,
    capabilities.diagnostics_are_numbers,
)


def check_gpm(
    gpm: type[GPM],
    *,
    options: Mapping[str, Any] | None = None,
    outputs: Sequence[Variable] | None = None,
    inputs: Sequence[Variable] | None = None,
    latent: Sequence[str] = (),
    data: Columns | None = None,
    seed: int = 0,
) -> None:
    """Check that a GPM class keeps the contract of `ppl.plugin.GPM` and `ppl.plugin.Draw`.

    By default the GPM is fitted to small synthetic tables, with every statistical type for which its
    `__init__` does not raise `Error`, with inputs and without. The checks show that each posterior draw
    is a coherent distribution, not that it fits the data well. A correct GPM fails by chance for fewer
    than 1 seed in 10,000, so do not retry a failure with another seed.

    Parameters
    ----------
    gpm : type
        The subclass of `ppl.plugin.GPM` to check: the class itself, not an instance.
    options : mapping of str to any, optional
        Keyword arguments for its `__init__`.
    outputs : sequence of Variable, optional
        Check these outputs only. By default, outputs of every statistical type are tried. Here and in
        `inputs`, an ordinal variable is handed over as nominal unless the GPM sets `accepts_ordinal`.
    inputs : sequence of Variable, optional
        Check these inputs only. By default there are none if `outputs` is given; otherwise the GPM is
        tried both without inputs and with numerical, nominal and (if it accepts them) ordinal ones.
    latent : sequence of str, optional
        Names of further numerical outputs, whose columns are wholly empty.
    data : mapping of str to array, optional
        A column for each of `outputs` and `inputs`, in place of the synthetic ones. A label is
        its index in `Variable.labels`, and NaN is a missing output.
    seed : int, default 0
        Seeds the synthetic data and all draws.

    Returns
    -------
    None
        The function returns only if every check passes.

    Raises
    ------
    AssertionError
        If the GPM fails a check, raises an exception, or accepts none of the tables. The message names
        the check and the cause, and the table if one was accepted.
    ppl.Error
        If `gpm` is not a subclass of `GPM`, or if `data` comes without `outputs` or lacks a column.

    Examples
    --------
    This GPM models one column as normal with variance 1, under a standard normal prior on its mean.

    >>> import numpy as np
    >>> from ppl.plugin import GPM, Draw, Variable
    >>> from ppl.testing import check_gpm
    >>> class NormalDraw(Draw):
    ...     def __init__(self, mean):
    ...         self.mean = mean
    ...     def simulate(self, targets, given, n, rng):
    ...         return {"x": rng.normal(self.mean, 1, n)}
    ...     def logpdf(self, values, given):
    ...         return -((values["x"] - self.mean) ** 2 + np.log(2 * np.pi)) / 2
    >>> class NormalMean(GPM):
    ...     name = "normal_mean"
    ...     def initialize(self, rng):
    ...         precision = 1 + np.isfinite(self.data["x"]).sum()
    ...         return {"mean": rng.normal(np.nansum(self.data["x"]) / precision, precision**-0.5)}
    ...     def draw(self, state):
    ...         return NormalDraw(state["mean"])
    >>> check_gpm(NormalMean, outputs=[Variable("x")])

    Without its normalizing constant, the density integrates to √(2π), and the check says so.

    >>> NormalDraw.logpdf = lambda self, values, given: -((values["x"] - self.mean) ** 2) / 2
    >>> check_gpm(NormalMean, outputs=[Variable("x")])  # doctest: +NORMALIZE_WHITESPACE
    Traceback (most recent call last):
        ...
    AssertionError: NormalMean fails draws_fit_a_normalized_density:
    p(x) is not normalized: its total probability is 2.507
    It was fitted to 80 rows of x (numerical), given no inputs.
    """
    if not (isinstance(gpm, type) and issubclass(gpm, GPM)):
        raise Error(f"check_gpm takes a subclass of ppl.plugin.GPM, the class itself, but got {gpm!r}.")
    if data is not None:
        missing = [v.name for v in (*(outputs or ()), *(inputs or ())) if v.name not in data]
        if outputs is None or missing:
            raise Error("With `data`, check_gpm needs `outputs`, and a column for each output and input.")
    rng = np.random.default_rng(seed)
    with _reporting(gpm, "construction"):
        if not isinstance(getattr(gpm, "name", None), str):
            raise ContractViolation("the class needs a `name`, which is what follows ~ in a clause")
        scenarios = choose_scenarios(gpm, options or {}, outputs, inputs, latent, data, rng)
    for scenario in scenarios:
        with _reporting(gpm, "fitting", scenario):
            fitted = GPMUnderTest(scenario, rng)
        for check in _CHECKS:
            with _reporting(gpm, check.__name__, scenario):
                check(fitted)


@contextmanager
def _reporting(gpm: type[GPM], check: str, scenario: Scenario | None = None) -> Iterator[None]:
    """Turn any exception into an AssertionError that names the GPM, the check and the table."""
    try:
        with np.errstate(all="ignore"):  # densities are evaluated far out in their tails
            yield
    except Exception as error:
        cause = (
            str(error)
            if isinstance(error, ContractViolation)
            else f"it raised {type(error).__name__}: {error}"
        )
        setting = f"\nIt was fitted to {scenario}." if scenario else ""
        raise AssertionError(f"{gpm.__name__} fails {check}: {cause}{setting}") from error
