"""Joins linked items into connected components, subject to cannot-link constraints."""

from collections.abc import Iterable, Sequence, Set


def connected_components(links: Iterable[Sequence[int]], cannot_link: Sequence[Set[int]]) -> list[int]:
    """Return each item's component, numbered from 0, after joining the pairs in `links` in order.

    `cannot_link[i]` holds the items that must stay apart from item i. A link that would join them is skipped.
    """
    component_of = [[item] for item in range(len(cannot_link))]
    for one, other in links:
        small, large = component_of[one], component_of[other]
        if small is large:
            continue
        if len(small) > len(large):
            small, large = large, small
        if not any(component_of[excluded] is large for item in small for excluded in cannot_link[item]):
            large += small
            for item in small:
                component_of[item] = large
    numbers: dict[int, int] = {}
    return [numbers.setdefault(component[0], len(numbers)) for component in component_of]
