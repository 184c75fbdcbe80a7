"""How fast and how large, beside Lace: `python -m benchmarks.speed [names]`. Run it on a quiet machine."""

from benchmarks.speed import machine, race, scale
from benchmarks.tables import run_parts

if __name__ == "__main__":
    run_parts(
        {
            "startup": machine.startup,
            "arithmetic": machine.arithmetic,
            "fit": race.fit_gapminder,
            "pairs": race.all_pairs,
            "experiment": race.whole_experiment,
            "long": race.fit_long_table,
            "million": scale.million_rows,
            "wide": scale.wide_table,
        },
        __doc__,
    )
