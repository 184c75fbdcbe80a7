"""Prior odds for the members of a BEST OF on a plain pair, from their record on the table's other pairs.

A pair's own rows often cannot tell the members apart. A model of the whole table can know more than they
show, as when both variables follow a third. That is worth the more, the more of the table's clear relations
it finds, and the rarer those are. A focused member knows only the pair's rows, so its odds are 1.
"""

import math

import numpy as np

from ppl.contract import Array
from ppl.inference.chain_set import stream_key
from ppl.inference.model.graph import Names

# A relation is clear if some member scores this many nats, and a member finds it if it scores this share of
# that. These and the last two were chosen on seeds 100 to 105 of benchmarks/generators/planted.py, and on the
# tuning tables of populations.py.
_CLEAR, _FOUND = 8.0, 0.25
_WEIGHT_OF_COMMONNESS, _POWER = 4.0, 2.0
# Limits on time: the pairs of the record, and those times the rows.
_MIN_PAIRS, _MAX_PAIRS, _MAX_CELLS = 25, 2500, 500_000


def recorded_pairs(names: Names, variables: Array, rows: int) -> Array:
    """Return all pairs of some of these positions, (2, pairs). They are chosen by name, and not by order."""
    count = int(math.sqrt(2 * np.clip(_MAX_CELLS // max(rows, 1), _MIN_PAIRS, _MAX_PAIRS)))
    chosen = np.sort(variables[np.argsort([stream_key(names[at]) for at in variables])[:count]])
    return chosen[np.array(np.triu_indices(chosen.size, 1))]


def log_prior_odds(scores: Array, is_focused: Array) -> Array:
    """Return each member's, from the scores of the recorded pairs, (pairs, members)."""
    best = scores.max(axis=1, keepdims=True, initial=-np.inf)
    is_clear = (best > _CLEAR) & (scores > -np.inf)
    found, clear = (is_clear & (scores > _FOUND * best)).sum(axis=0), is_clear.sum(axis=0)
    commonness = (np.sum(best > _CLEAR) + 1) / (len(scores) + 2)
    misses_per_find = (clear - found + 1) / (found + 1)
    return np.where(is_focused, 0, -_POWER * np.log(misses_per_find + _WEIGHT_OF_COMMONNESS * commonness))
