"""Runs INITIALIZE and ANALYZE, which start a generator's chains and advance them."""

import itertools
import time

from ppl.errors import Error, warn
from ppl.inference import Fit
from ppl.interpreter.catalog.generator import Generator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.context import Context
from ppl.interpreter.names import Namespace
from ppl.interpreter.statements.definitions import create_generator
from ppl.language import Name
from ppl.language import statements as st
from ppl.registry import DEFAULT_GPM

_MAX_CHAINS = 10_000  # a limit on time and memory
_SECONDS = {"SECONDS": 1, "MINUTES": 60, "HOURS": 3600}


def initialize(context: Context, statement: st.Initialize) -> None:
    """Start chains until the generator has as many as INITIALIZE asks for, and save them."""
    count = context.count(statement.count, "The number of models", 1, _MAX_CHAINS)
    generator = _up_to_date(context, statement.reference)
    present = len(generator.ensemble.chains)
    if not generator.learns:
        generator.ensemble.chains = []
    elif present and not statement.if_not_exists:
        raise Error(
            f"{generator.name} already has {present} models. INITIALIZE n MODELS IF NOT EXISTS adds more, "
            f"and DROP MODELS FROM {generator.name} discards them."
        )
    generator.add_chains(count)
    context.catalog.save_chains(generator)


def analyze(context: Context, statement: st.Analyze) -> None:
    """Advance a generator's chains, starting them if it has none, and warn if they have not converged.

    Unlike other statements, it commits as it goes, so that an interruption loses little.
    """
    iterations, deadline = _budget(context, statement)
    catalog = context.catalog
    with catalog.transaction():
        generator = _up_to_date(context, statement.reference)
    if not generator.ensemble.chains:
        generator.add_chains(generator.default_chain_count)
        catalog.save_chains(generator)
    if generator.learns:
        generator.restart_simulations()
        Fit(generator.ensemble, lambda: catalog.save_chains(generator)).run(iterations, deadline)
        if warning := generator.ensemble.concern(generator.name):
            warn(warning)


def _budget(context: Context, statement: st.Analyze) -> tuple[int | None, float | None]:
    """Return (iterations, deadline on the monotonic clock). At most one is set."""
    if statement.amount is None:
        return None, None
    if statement.unit not in _SECONDS:
        return context.count(statement.amount, "The number of iterations"), None
    amount = context.constant(statement.amount)
    if not isinstance(amount, int | float) or not 0 < amount < 1e9:
        raise Error(f"A time must be a number above 0, not {amount!r}.", statement.amount.span)
    return None, time.monotonic() + amount * _SECONDS[statement.unit]


def _up_to_date(context: Context, reference: st.ModelReference) -> Generator:
    """Return the generator, rebuilt if its table has changed. A population with none gets the default."""
    catalog = context.catalog
    if reference.models:
        raise Error(
            "All the models of a generator are fitted together. Leave out USING MODELS.", reference.span
        )
    found = catalog.resolve(reference)
    if isinstance(found, Population):
        taken = Namespace([*catalog.populations, *catalog.generators], "")
        names = (f"{found.name}_{DEFAULT_GPM}{number if number > 1 else ''}" for number in itertools.count(1))
        name = next(name for name in names if not taken.find(name))
        create_generator(context, st.CreateGenerator(Name(name), Name(found.name)), implicit=True)
        return catalog.generator(name)
    generator = catalog.generator(found)
    if catalog.is_current(generator):
        return generator
    labelled = {name: codec for name, codec in generator.codecs.items() if codec.variable.labels}
    renewed = catalog.build(
        generator.statement, generator.ensemble.seed, {**generator.snapshot.codecs, **labelled}
    )
    renewed.warn_of_constants(known=generator.spec.constants)
    renewed.inherit(generator)
    catalog.save_generator(renewed)
    return renewed
