"""Turns CrossCat's options `dependent` and `independent` into must-link and cannot-link constraints."""

from collections.abc import Sequence
from itertools import combinations, pairwise

from gpms.mixture.linking import connected_components
from ppl.plugin import Error, Variable

Declarations = Sequence[Sequence[str]]


def resolve_constraints(
    outputs: Sequence[Variable], dependent: Declarations, independent: Declarations
) -> tuple[list[list[Variable]], list[set[int]]]:
    """Return the must-link groups of `outputs`, and for each the indices of those that cannot share its view.

    Raise an Error if the declarations are malformed or contradict each other.
    """
    index = {variable.name: i for i, variable in enumerate(outputs)}
    links = [link for declared in _positions("dependent", dependent, index) for link in pairwise(declared)]
    group_of = connected_components(links, [frozenset()] * len(outputs))
    groups: list[list[Variable]] = [[] for _ in set(group_of)]
    for variable, group in zip(outputs, group_of, strict=True):
        groups[group].append(variable)

    cannot_link: list[set[int]] = [set() for _ in groups]
    for declared in _positions("independent", independent, index):
        for i, j in combinations(declared, 2):
            a, b = group_of[i], group_of[j]
            if a == b:
                raise Error(
                    f"{outputs[i].name!r} and {outputs[j].name!r} are declared independent, but also"
                    " dependent, directly or through other variables. Drop one of the declarations."
                )
            cannot_link[a].add(b)
            cannot_link[b].add(a)
    return groups, cannot_link


def _positions(option: str, declarations: Declarations, index: dict[str, int]) -> list[list[int]]:
    """Check an option's value, and return it with each name replaced by its index."""
    if not _is_list(declarations) or not all(map(_is_list, declarations)):
        raise Error(
            f"The option {option} takes groups of variables, such as [['a', 'b']], not {declarations!r}."
        )
    for declared in declarations:
        for name in declared:
            if name not in index:
                raise Error(
                    f"{name!r} is declared {option}, but is not among the variables of this crosscat."
                )
    return [[index[name] for name in dict.fromkeys(declared)] for declared in declarations]


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)
