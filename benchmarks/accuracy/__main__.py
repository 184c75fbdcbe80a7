"""Measure the accuracy of this package beside other tools. docs/accuracy.md explains the results."""

from benchmarks.accuracy import beyond_normal, conditional, detection, imputation, prediction, real_pairs
from benchmarks.accuracy.settings import parse_command

PARTS = {
    "plain_pairs": real_pairs.missed_pairs,
    "prediction": prediction.hidden_cells,
    "imputation": imputation.hidden_numbers,
    "planted": detection.planted_pairs,
    "independent": detection.independent_columns,
    "gapminder": detection.gapminder_pairs,
    "beyond_normal": beyond_normal.known_information,
    "conditional": lambda settings: conditional.main(),
}

if __name__ == "__main__":
    parts, settings = parse_command(__doc__, PARTS)
    if settings.models or settings.iterations:
        print(
            f"These are not the default settings. Models: {settings.models or 'default'}. "
            f"Iterations: {settings.iterations or 'default'}."
        )
    for part in parts:
        PARTS[part](settings)
