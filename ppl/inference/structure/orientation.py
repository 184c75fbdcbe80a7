"""Direct the edges of a skeleton where colliders imply it, and then by Meek's (1995) rules."""

import itertools

from ppl.inference.structure.pc import Test
from ppl.inference.structure.skeleton import MIN_PROBABILITY, Skeleton, neighbors, pair_of

Arrow = tuple[str, str]
_Triple = tuple[str, str, str]


def orient(skeleton: Skeleton, test: Test) -> set[Arrow]:
    """Return the edges that have a direction, each as (from, to). They form no cycle.

    Take x - z - y, with x and y not joined. If z is in their separating set, it is no collider. Otherwise it
    is one, provided that adding z to the set makes x and y dependent; if not, the triple implies nothing. An
    edge that is given both directions keeps neither.
    """
    around = neighbors(skeleton.edges)
    suspects, through = [], set[_Triple]()
    for z in sorted(around):
        for x, y in itertools.combinations(sorted(around[z]), 2):
            given = skeleton.separating_sets.get((x, y))
            if given is not None and z in given:
                through |= {(x, z, y), (y, z, x)}
            elif given is not None:
                suspects.append((z, ((x, y), tuple(sorted((*given, z))))))
    confirmed = test([statement for _, statement in suspects]) >= MIN_PROBABILITY
    proposed = {
        (end, z) for (z, (pair, _)), ok in zip(suspects, confirmed, strict=True) if ok for end in pair
    }
    arrows: set[Arrow] = set()
    undecided = set(skeleton.edges)
    while proposed:
        undecided -= {pair_of(*arrow) for arrow in proposed}
        proposed = {(a, b) for a, b in proposed if (b, a) not in proposed}
        together = arrows | proposed
        arrows |= {(a, b) for a, b in proposed if not _leads(b, a, together, around)}
        proposed = {
            (a, b)
            for pair in undecided
            for a, b in (pair, pair[::-1])
            if _is_implied(a, b, arrows, through, around)
        }
    return arrows


def _is_implied(
    a: str, b: str, arrows: set[Arrow], through: set[_Triple], around: dict[str, set[str]]
) -> bool:
    """Whether b → a would make a cycle, or a collider of one of the triples in `through`, which are none."""
    parents = [c for c in around[b] if (c, b) in arrows]
    return (
        any((c, a) in arrows and (c, a, b) in through for c in around[a])
        or any((a, c) in arrows for c in parents)
        or any((c, a, d) in through for c, d in itertools.combinations(parents, 2))
    )


def _leads(start: str, end: str, arrows: set[Arrow], around: dict[str, set[str]]) -> bool:
    """Whether a path of arrows leads from `start` to `end`."""
    reached, pending = {start}, [start]
    while pending:
        name = pending.pop()
        children = {other for other in around[name] if (name, other) in arrows} - reached
        reached |= children
        pending += children
    return end in reached
