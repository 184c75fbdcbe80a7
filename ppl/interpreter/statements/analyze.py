"""Runs INITIALIZE and ANALYZE, which start a generator's chains and advance them."""

import time
from functools import partial

from ppl.errors import Error, warn
from ppl.inference import fit, start_chains
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.defaults import create_defaults
from ppl.interpreter.catalog.generator import Generator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.table_notes import table_notes
from ppl.interpreter.context import Context
from ppl.language import statements as st
from ppl.memory import refusing_beyond_memory

_MAX_CHAINS = 10_000  # a limit on time and memory
_SECONDS = {"SECONDS": 1, "MINUTES": 60, "HOURS": 3600}


def initialize(context: Context, statement: st.Initialize) -> None:
    """Start chains until the generator has as many as INITIALIZE asks for. Ctrl-C keeps the finished ones."""
    catalog, interrupt = context.catalog, None
    count = context.count(statement.count, "The number of models", 1, _MAX_CHAINS)
    with catalog.transaction():
        name, members = _up_to_date(catalog, statement.reference)
        if catalog.is_focused(name):
            catalog.save_focused(catalog.statement(name), catalog.generators[name]["seed"], count=count)
            return
        present = max((member.count for member in members if member.learns), default=0)
        if present and not statement.if_not_exists:
            raise Error(
                f"{name} already has {present} models. INITIALIZE n MODELS IF NOT EXISTS adds more, "
                f"and DROP MODELS FROM {name} discards them."
            )
        before = [list(member.ensemble.chains) for member in members]
        try:
            for member in members:
                if not member.learns:
                    member.ensemble.chains = []
            try:
                start_chains([(member.ensemble, count) for member in members])
            except KeyboardInterrupt as caught:
                interrupt = caught  # raised after the commit
            for member in members:
                catalog.save_chains(member)
        except BaseException:
            # The transaction undoes only what was stored.
            for member, chains in zip(members, before, strict=True):
                member.ensemble.chains = chains
            raise
    if interrupt:
        raise interrupt


def analyze(context: Context, statement: st.Analyze) -> None:
    """Run ANALYZE. Its first run on new data also warns of faults in the table."""
    fit_generator(context.catalog, statement.reference, *_budget(context, statement), checks_table=True)


@refusing_beyond_memory
def fit_generator(
    catalog: Catalog,
    reference: st.ModelReference,
    iterations: int | None,
    deadline: float | None,
    *,
    checks_table: bool = False,
    for_pairs: bool = False,
) -> None:
    """Advance a generator's chains, starting them if it has none, and warn if they have not converged.

    With `for_pairs`, it may stop once the pairs' information has settled. Unlike other statements, it commits
    as it goes, so that an interruption loses little.
    """
    with catalog.transaction():
        name, members = _up_to_date(catalog, reference)
    _start_lacking(catalog, members)
    if learners := [member for member in members if member.learns]:
        if checks_table and any(not len(one.ensemble.chains[0].trace) for one in learners):
            for note in table_notes(catalog, catalog.generator(name)):
                warn(note)
        runs = [(one.ensemble, partial(catalog.save_chains, one)) for one in learners]
        fit(runs, iterations, deadline, catalog.generator(name).models if for_pairs else None)
        for warning in catalog.generator(name).concerns():
            warn(warning)


def _start_lacking(catalog: Catalog, members: list[Generator]) -> None:
    """Start the chains of members that have none, and those that an interrupted ANALYZE did not get to."""
    present = max((member.count for member in members if member.learns), default=0)
    wanted = []
    for member in members:
        if lacking := catalog.generators[member.name].get("lacking"):
            wanted.append((member, member.count + lacking))
        elif not member.count:
            wanted.append((member, present if present and member.learns else member.default_chain_count))
    try:
        start_chains([(member.ensemble, count) for member, count in wanted])
    finally:
        for member, count in wanted:
            catalog.save_chains(member, lacking=count - member.count)


def _budget(context: Context, statement: st.Analyze) -> tuple[int | None, float | None]:
    """Return (iterations, deadline on the monotonic clock). Of two limits of one kind, the lesser holds."""
    counts, deadlines = [], []
    for node, unit in ((statement.amount, statement.unit), (statement.other_amount, statement.other_unit)):
        if node is not None and unit not in _SECONDS:
            counts.append(context.count(node, "The number of iterations"))
        elif node is not None and unit is not None:
            amount = context.constant(node)
            if not isinstance(amount, int | float) or not 0 < amount < 1e9:
                raise Error(f"A time must be a number above 0, not {amount!r}.", node.span)
            deadlines.append(time.monotonic() + amount * _SECONDS[unit])
    return min(counts, default=None), min(deadlines, default=None)


def _up_to_date(catalog: Catalog, reference: st.ModelReference) -> tuple[str, list[Generator]]:
    """Return the generator's name and those that hold its chains, each rebuilt if its table has changed.

    A population with no generator gets the default.
    """
    if reference.models:
        raise Error(
            "All the models of a generator are fitted together. Leave out USING MODELS.", reference.span
        )
    found = catalog.resolve(reference)
    name = create_defaults(catalog, found.name) if isinstance(found, Population) else found
    members, changed = catalog.members(name), False
    constants = set[str]().union(*(member.spec.constants for member in members))
    for place, member in enumerate(members):
        if not catalog.is_current(member):
            members[place], changed = _renewed(catalog, member, constants), True
            constants |= members[place].spec.constants
    record = catalog.generators[name]
    for one in filter(catalog.is_focused, record["members"] if changed else ()):
        own = catalog.generators[one]
        catalog.save_focused(catalog.statement(one), own["seed"], count=own["models"])  # for its sizes
    if changed and record["members"]:
        catalog.save_best_of(catalog.statement(name), record["seed"])  # its count of variables may be new
    return name, members


def _renewed(catalog: Catalog, generator: Generator, known_constants: set[str]) -> Generator:
    """Rebuild a generator on the table as it is now, carry its chains over, and save it."""
    labelled = {name: codec for name, codec in generator.codecs.items() if codec.variable.labels}
    renewed = catalog.build(generator.statement, generator.seed, {**generator.snapshot.codecs, **labelled})
    renewed.warn_of_constants(known_constants)
    renewed.inherit(generator)
    catalog.save_generator(renewed)
    return renewed
