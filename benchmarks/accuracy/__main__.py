"""Measure the accuracy of this package beside other tools. docs/accuracy.md explains the results."""

from functools import partial

from benchmarks.accuracy import conditional, detection, prediction
from benchmarks.command import Benchmark, run_command

BENCHMARKS = [
    Benchmark("planted", detection.planted_pairs),
    Benchmark("independent", detection.independent_columns),
    Benchmark("conditional", conditional.main),
    Benchmark("gapminder", detection.gapminder_pairs, "gapminder"),
    Benchmark("prediction", partial(prediction.hidden_cells, "Gapminder"), "gapminder"),
    Benchmark("prediction", partial(prediction.hidden_cells, "Satellites"), "satellites"),
]

if __name__ == "__main__":
    run_command(BENCHMARKS, __doc__)
