"""Measure the accuracy of this package beside other tools. docs/accuracy.md explains the results."""

from benchmarks.accuracy import (
    beyond_normal,
    calibration,
    conditional,
    detection,
    effects,
    fidelity,
    imputation,
    independence,
    labels,
    notes,
    pair_sizes,
    populations,
    prediction,
    real_pairs,
    structure,
    two_seeds,
)
from benchmarks.accuracy.settings import parse_command

PARTS = {
    "populations": populations.design_tables,
    "held_out_populations": populations.held_out_tables,
    "plain_pairs": real_pairs.missed_pairs,
    "prediction": prediction.hidden_cells,
    "imputation": imputation.hidden_numbers,
    "labels": labels.design_tables,
    "held_out_labels": labels.held_out_tables,
    "fidelity": fidelity.design_tables,
    "held_out_fidelity": fidelity.held_out_tables,
    "rubin": effects.pooled_imputations,
    "contrasts": effects.design_contrasts,
    "held_out_contrasts": effects.held_out_contrasts,
    "planted": detection.planted_pairs,
    "independent": detection.independent_columns,
    "gapminder": detection.gapminder_pairs,
    "beyond_normal": beyond_normal.known_information,
    "pair_sizes": pair_sizes.sizes_of_pairs,
    "vanishing": independence.vanishing_relations,
    "variants": independence.vanishing_variants,
    "mechanisms": independence.other_mechanisms,
    "conditional": conditional.known_sizes,
    "full_covariance": conditional.mixture_sizes,
    "calibration": calibration.ranks_of_truths,
    "false_notes": notes.false_notes,
    "advice": notes.followed_advice,
    "two_seeds": two_seeds.compare_seeds,
    "networks": structure.published_networks,
    "curved_networks": structure.curved_networks,
    "marks": structure.marks_pairs,
    "search_times": structure.search_times,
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
