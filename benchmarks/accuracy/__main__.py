"""How good the answers are, beside the peers': `python -m benchmarks.accuracy [names]`."""

from benchmarks.accuracy import conditional, detection, prediction
from benchmarks.tables import run_parts

run_parts(
    {
        "planted": detection.planted_pairs,
        "independent": detection.independent_columns,
        "conditional": lambda _: conditional.main(),
        "gapminder": detection.gapminder_pairs,
        "prediction": prediction.hidden_cells,
    },
    __doc__,
)
