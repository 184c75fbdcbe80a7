"""What the user knows about which variables are related."""

from collections.abc import Iterable, Sequence, Set
from itertools import combinations, pairwise

from ppl.plugin import Error, Variable

Groups = Sequence[Sequence[str]]


def resolve(
    outputs: Sequence[Variable], dependent: Groups, independent: Groups
) -> tuple[list[list[Variable]], list[set[int]]]:
    """Return the units, and for each one the units that must be in other views."""
    index = {variable.name: i for i, variable in enumerate(outputs)}
    links = [link for group in _positions("dependent", dependent, index) for link in pairwise(group)]
    unit_of = connect(links, [frozenset()] * len(outputs))
    units: list[list[Variable]] = [[] for _ in set(unit_of)]
    for variable, unit in zip(outputs, unit_of, strict=True):
        units[unit].append(variable)

    rivals: list[set[int]] = [set() for _ in units]
    for group in _positions("independent", independent, index):
        for i, j in combinations(group, 2):
            a, b = unit_of[i], unit_of[j]
            if a == b:
                raise Error(
                    f"{outputs[i].name!r} and {outputs[j].name!r} are declared independent, but also"
                    " dependent, directly or through other variables. Drop one of the declarations."
                )
            rivals[a].add(b)
            rivals[b].add(a)
    return units, rivals


def connect(links: Iterable[Sequence[int]], rivals: Sequence[Set[int]]) -> list[int]:
    """Number the groups that the links make of the items, skipping links that would unite rivals."""
    group_of = [[item] for item in range(len(rivals))]
    for link in links:
        small, large = sorted((group_of[item] for item in link), key=len)
        if small is not large and not any(
            group_of[rival] is large for item in small for rival in rivals[item]
        ):
            large += small
            for item in small:
                group_of[item] = large
    numbers: dict[int, int] = {}
    return [numbers.setdefault(group[0], len(numbers)) for group in group_of]


def _positions(option: str, groups: Groups, index: dict[str, int]) -> list[list[int]]:
    if not _is_list(groups) or not all(map(_is_list, groups)):
        raise Error(f"The option {option} takes groups of variables, such as [['a', 'b']], not {groups!r}.")
    for group in groups:
        for name in group:
            if name not in index:
                raise Error(
                    f"{name!r} is declared {option}, but is not among the variables of this crosscat."
                )
    return [[index[name] for name in dict.fromkeys(group)] for group in groups]


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)
