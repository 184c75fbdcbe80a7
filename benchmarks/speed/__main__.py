"""Measure time and memory, beside Lace. Use an otherwise idle machine. docs/speed.md explains the results."""

from benchmarks.command import make_parser, print_skipped
from benchmarks.speed import exploring, loading, row_kernel, scale, startup, versus_lace, whole_rows

PARTS = {
    "startup": startup.startup_times,
    "loading": loading.load_times,
    "explore": exploring.explore_times,
    "arithmetic": row_kernel.arithmetic_rate,
    "fit": versus_lace.fit_gapminder,
    "pairs": versus_lace.all_pairs,
    "experiment": versus_lace.paper_experiment,
    "long": versus_lace.fit_long_table,
    "simulate": whole_rows.simulation_times,
    "infer": whole_rows.imputation_times,
    "million": scale.long_tables,
    "wide": scale.wide_table,
}
NEED_GAPMINDER = {"fit", "pairs", "experiment", "infer"}

if __name__ == "__main__":
    arguments = make_parser(__doc__, PARTS, ["gapminder", "satellites"]).parse_args()
    for part in arguments.parts:
        if part == "explore":
            PARTS[part]({"satellites": arguments.satellites} if arguments.satellites else {})
        elif part not in NEED_GAPMINDER:
            PARTS[part]()
        elif arguments.gapminder:
            PARTS[part](arguments.gapminder)
        else:
            print_skipped(part, "gapminder")
