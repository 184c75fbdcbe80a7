"""A population's default: ordinary generators that are made together, and go with the BEST OF of them all."""

from dataclasses import replace

from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.records import BEST, focused_statement, free_name
from ppl.interpreter.catalog.renaming import redefine_generator
from ppl.language import CreateGenerator, Name
from ppl.language import expressions as ex
from ppl.language import statements as st


def create_defaults(catalog: Catalog, population: str) -> str:
    """Create a generator `p_role` for each member of the default, and their BEST OF `p_best`. Return that."""
    defaults, members = catalog.registry.defaults, list[Name]()
    for role, gpm in defaults.whole_table.items():
        members.append(_name_for(catalog, population, role))
        clauses = (st.ModelClause((ex.Star(),), Name(gpm)),) * (gpm != defaults.unnamed)
        generator = catalog.build(
            CreateGenerator(members[-1], Name(population), clauses=clauses), catalog.seed, {}
        )
        if len(members) == 1:
            generator.warn_of_constants()
        if not generator.learns:
            generator.add_chains(generator.default_chain_count)
        catalog.save_generator(generator, role)
    for role, gpm in defaults.focused.items():
        members.append(_name_for(catalog, population, role))
        catalog.save_focused(focused_statement(members[-1], population, gpm), catalog.seed, role)
    name = _name_for(catalog, population, BEST)
    catalog.save_best_of(CreateGenerator(name, Name(population), members=tuple(members)), catalog.seed, BEST)
    return name.text


def rename_defaults(catalog: Catalog, old: str, population: str) -> None:
    """Rename `old_best` and its members after their population, which was called `old`."""
    for role, name in catalog.defaults_of(population).items():
        if name.startswith(f"{old}_{role}") and old.casefold() != population.casefold():
            free = _name_for(catalog, population, role)
            redefine_generator(catalog, name, replace(catalog.statement(name), name=free))


def _name_for(catalog: Catalog, population: str, role: str) -> Name:
    return free_name([*catalog.populations, *catalog.generators], population, role)
