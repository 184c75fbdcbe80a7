"""What the user knows about which variables are related."""

from collections.abc import Sequence
from itertools import combinations

from ppl.plugin import Error, Variable

Groups = Sequence[Sequence[str]]


def resolve(
    outputs: Sequence[Variable], dependent: Groups, independent: Groups
) -> tuple[list[list[Variable]], list[set[int]]]:
    """Return the units, and for each one the units that must be in other views."""
    index = {variable.name: i for i, variable in enumerate(outputs)}
    leaders = list(range(len(outputs)))

    def leader(i: int) -> int:
        while leaders[i] != i:
            leaders[i] = leaders[leaders[i]]
            i = leaders[i]
        return i

    for group in _positions("dependent", dependent, index):
        for member in group[1:]:
            leaders[leader(member)] = leader(group[0])
    members: dict[int, list[Variable]] = {}
    for i, variable in enumerate(outputs):
        members.setdefault(leader(i), []).append(variable)

    unit_of = {first: unit for unit, first in enumerate(members)}
    rivals: list[set[int]] = [set() for _ in members]
    for group in _positions("independent", independent, index):
        for i, j in combinations(group, 2):
            a, b = unit_of[leader(i)], unit_of[leader(j)]
            if a == b:
                raise Error(
                    f"{outputs[i].name!r} and {outputs[j].name!r} are declared independent, but also"
                    " dependent, directly or through other variables. Drop one of the declarations."
                )
            rivals[a].add(b)
            rivals[b].add(a)
    return list(members.values()), rivals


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
