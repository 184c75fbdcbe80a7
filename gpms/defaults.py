"""The default generator: its members, the GPMs that fill in for others, and how to compile their kernels."""

from typing import Any

import numpy as np

from gpms.crosscat import CrossCat
from gpms.dpmm import DPMM
from gpms.log_linear import LogLinear
from gpms.sequential import Sequential
from gpms.smooth_regression import SmoothRegression
from gpms.sparse_factors import SparseFactors
from ppl.plugin import GPM, StatType, Variable

_ROWS = 40
_CROSSCAT_ROWS = 6  # too few for a transform to be chosen, which leaves those kernels to the other process
_VARIABLES = (
    Variable("x", StatType.NUMERICAL),
    Variable("y", StatType.NUMERICAL),
    Variable("grade", StatType.ORDINAL, ("low", "high")),
    Variable("kind", StatType.NOMINAL, ("a", "b", "c")),
)
_NAMES = [variable.name for variable in _VARIABLES]
_PAIR = np.array([0]), np.array([1])


def _compile_one_half() -> None:
    rng = np.random.default_rng(0)
    gpm = _on_tiny_table(CrossCat, _CROSSCAT_ROWS, dependent=[_NAMES])
    draw = gpm.draw(gpm.initialize(rng)).with_parameters(rng)
    draw.simulate(_NAMES, {}, 1, rng)
    draw.pair_information(_NAMES, *_PAIR, 1, rng)
    _on_tiny_table(LogLinear).focus_pairs(*_PAIR, np.full((1, 1), 0.5), np.arange(1))


def _compile_other_half() -> None:
    rng, factors = np.random.default_rng(0), _on_tiny_table(SparseFactors)
    draw = factors.draw(factors.advance(factors.initialize(rng), rng))
    draw.pair_information(_NAMES, *np.triu_indices(len(_NAMES), 1), 1, rng)
    focus = _on_tiny_table(SmoothRegression).focus(["x"], ["kind"], ["y"])
    assert focus is not None
    focus.dependence(0)


def _on_tiny_table(gpm: type[GPM], rows: int = _ROWS, **options: Any) -> GPM:
    x = np.linspace(-1, 1, rows)
    columns = x, x + np.sin(np.arange(rows)) / 4, (x > 0) * 1.0, np.digitize(x, [-0.3, 0.3]) * 1.0
    return gpm(_VARIABLES, (), dict(zip(_NAMES, columns, strict=True)), **options)


# See `ppl.hooks.Defaults`. The roles are stored in users' files, so they must not change.
DEFAULTS = {
    # Under conditions, what a model of the whole table fails to explain by them shows as a relation, even
    # where it predicts the rows best. So these two are asked about conditions and sets only as a last resort.
    "whole_table": {"crosscat": CrossCat.name, "factors": SparseFactors.name},
    "focused": {"focused": SmoothRegression.name, "log_linear": LogLinear.name, "rows": Sequential.name},
    "unnamed": CrossCat.name,
    "background": DPMM.name,
    "warm_ups": (_compile_one_half, _compile_other_half),
}
