"""Measure time and memory, beside Lace. Use an otherwise idle machine. docs/speed.md explains the results."""

from benchmarks.command import Benchmark, run_command
from benchmarks.speed import row_kernel, scale, startup, versus_lace

BENCHMARKS = [
    Benchmark("startup", startup.startup_times),
    Benchmark("arithmetic", row_kernel.arithmetic_rate),
    Benchmark("fit", versus_lace.fit_gapminder, "gapminder"),
    Benchmark("pairs", versus_lace.all_pairs, "gapminder"),
    Benchmark("experiment", versus_lace.paper_experiment, "gapminder"),
    Benchmark("long", versus_lace.fit_long_table),
    Benchmark("million", scale.long_tables),
    Benchmark("wide", scale.wide_table),
]

if __name__ == "__main__":
    run_command(BENCHMARKS, __doc__)
