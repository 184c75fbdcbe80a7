"""A conformance test for GPMs. `check_gpm` is public; it needs no test framework."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ppl.contract import GPM, Columns, Variable
from ppl.errors import Error
from ppl.testing import capabilities, chains, queries
from ppl.testing.scenarios import Scenario, choose_scenarios
from ppl.testing.subject import Failure, Subject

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
    """Raise an AssertionError, which names the check and the cause, unless `gpm` keeps the contract.

    By default the GPM is fitted to small synthetic tables, with every statistical type for which its
    `__init__` does not raise `Error`, with inputs and without. A correct GPM fails by chance for
    fewer than 1 seed in 10,000. The checks show that each draw is a coherent distribution, not that
    it is a good model of the data.

    Args:
        gpm: The class.
        options: Keyword arguments for its `__init__`.
        outputs: Try these outputs alone.
        inputs: Try these inputs alone. If `outputs` is given, the default is none.
        latent: Names of further numerical outputs, whose columns are wholly empty.
        data: A column for each of `outputs` and `inputs`, in place of the synthetic ones.
        seed: Seeds the data and all draws.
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
            raise Failure("the class needs a `name`, which is what follows ~ in a clause")
        scenarios = choose_scenarios(gpm, options or {}, outputs, inputs, latent, data, rng)
    for scenario in scenarios:
        with _reporting(gpm, "fitting", scenario):
            subject = Subject(scenario, rng)
        for check in _CHECKS:
            with _reporting(gpm, check.__name__, scenario):
                check(subject)


@contextmanager
def _reporting(gpm: type[GPM], check: str, scenario: Scenario | None = None) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # densities are evaluated far out in their tails
            yield
    except Exception as error:
        cause = str(error) if isinstance(error, Failure) else f"it raised {type(error).__name__}: {error}"
        setting = f"\nIt was fitted to {scenario}." if scenario else ""
        raise AssertionError(f"{gpm.__name__} fails {check}: {cause}{setting}") from error
