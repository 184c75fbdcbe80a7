"""Fit any GPM to the few variables of a question, as an ordinary generator with chains."""

from dataclasses import replace

from ppl.contract import GPM, Columns
from ppl.errors import Error
from ppl.inference.ensemble import Ensemble
from ppl.inference.fitting import fit, start_chains
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.graph import Names
from ppl.inference.model.spec import GpmPart, ModelSpec
from ppl.inference.workers import Workers

MAX_VARIABLES = 24  # a limit on time


def joint_composite(
    part: GpmPart, background: type[GPM], spec: ModelSpec, data: Columns, given: Names, targets: Names
) -> Composite:
    """Bind the GPM of `part` to these variables together.

    A GPM that refuses, as one with a single output does, models each target given the variables before it.
    The conditions, or else the first target, are then left to `background`.
    """
    names = sorted({*given, *targets}, key=spec.position.__getitem__)
    constants = spec.constants.intersection(names)
    own = ModelSpec(
        {name: spec.variables[name] for name in names},
        (),
        finite_domains={name: spec.finite_domains[name] for name in constants},
        constants=constants,
    )
    data = {name: data[name] for name in names}
    varying = tuple(name for name in names if name not in constants)
    try:
        return Composite(replace(own, parts=(replace(part, outputs=varying),) if varying else ()), data)
    except Error:
        earlier = tuple(name for name in varying if name not in targets) or varying[:1]
        parts = [GpmPart(background, earlier)]
        for name in varying:
            if name not in earlier:
                parts.append(replace(part, outputs=(name,), inputs=earlier))
                earlier += (name,)
        return Composite(replace(own, parts=tuple(parts)), data)


def fitted_ensemble(composite: Composite, count: int, seed: int, workers: Workers) -> Ensemble:
    """Start this many chains, and run them for as long as a plain ANALYZE would."""
    ensemble = Ensemble(composite, [], seed, workers)
    start_chains([(ensemble, count)])
    fit([(ensemble, lambda: None)], None, None)
    return ensemble
