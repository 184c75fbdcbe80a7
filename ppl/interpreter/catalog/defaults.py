"""A population's default generators: how they are made and named, and how they give way to the user's."""

import itertools
from dataclasses import replace

from ppl.interpreter.catalog.catalog import BEST, CROSSCAT, FACTORS, FOCUSED, Catalog
from ppl.interpreter.catalog.renaming import redefine_generator
from ppl.interpreter.names import Namespace
from ppl.language import CreateGenerator, Name
from ppl.language import expressions as ex
from ppl.language import statements as st

# The clauses of each member, by role. A generator with none is CrossCat.
_CLAUSES = {CROSSCAT: (), FACTORS: (st.ModelClause((ex.Star(),), Name("sparse_factors")),)}
_FOCUSED_GPM = Name("smooth_regression")


def create_defaults(catalog: Catalog, population: str) -> str:
    """Create `p_crosscat`, `p_factors`, `p_focused` and their BEST OF `p_best` for p. Return the last."""
    members: list[Name] = []
    for role, clauses in _CLAUSES.items():
        name = _free_name(catalog, population, role)
        generator = catalog.build(CreateGenerator(name, Name(population), clauses=clauses), catalog.seed, {})
        if not members:
            generator.warn_of_constants()
        if not generator.learns:
            generator.add_chains(generator.default_chain_count)
        catalog.save_generator(generator, role)
        members.append(name)
    members.append(_free_name(catalog, population, FOCUSED))
    focused = CreateGenerator(members[-1], Name(population), _FOCUSED_GPM, focused=True)
    catalog.save_focused(focused, catalog.seed, FOCUSED)
    name = _free_name(catalog, population, BEST)
    catalog.save_best_of(CreateGenerator(name, Name(population), members=tuple(members)), catalog.seed, BEST)
    return name.text


def release_name(catalog: Catalog, name: str) -> None:
    """Rename a default generator other than `p_crosscat` that has this name, so that the user can take it.

    Scripts written when the default was `p_crosscat` alone are free to use these names. A generator that the
    user has listed in a BEST OF keeps its name.
    """
    holder = Namespace(catalog.generators, "").find(name)
    if holder is None or (record := catalog.generators[holder])["role"] in (None, CROSSCAT):
        return
    users = catalog.users_of(holder)
    if any(catalog.generators[user]["role"] is None for user in users):
        return
    free = _free_name(catalog, record["population"], record["role"])
    redefine_generator(catalog, holder, replace(catalog.statement(holder), name=free))


def rename_defaults(catalog: Catalog, old: str, population: str) -> None:
    """Rename `old_crosscat` and its like after their population, which was called `old`."""
    for role, name in catalog.defaults_of(population).items():
        if name.startswith(f"{old}_{role}") and old.casefold() != population.casefold():
            free = _free_name(catalog, population, role)
            redefine_generator(catalog, name, replace(catalog.statement(name), name=free))


def dropped_with(catalog: Catalog, name: str) -> list[str]:
    """Return the generators that DROP GENERATOR takes: this one, and the defaults that cannot outlive it.

    `p_best` goes with any member. `p_crosscat` takes the whole default, and leaves the population bare.
    """
    record = catalog.generators[name]
    defaults = catalog.defaults_of(record["population"]) if record["role"] else {}
    if BEST not in defaults:
        return [name]
    return list(defaults.values() if record["role"] == CROSSCAT else dict.fromkeys([name, defaults[BEST]]))


def _free_name(catalog: Catalog, population: str, role: str) -> Name:
    taken = Namespace([*catalog.populations, *catalog.generators], "")
    names = (f"{population}_{role}{number if number > 1 else ''}" for number in itertools.count(1))
    return Name(next(name for name in names if not taken.find(name)))
