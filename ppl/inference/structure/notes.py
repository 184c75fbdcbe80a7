"""Word the notes of a search: where the data cannot say which of several relations is the direct one."""

from collections.abc import Collection

from ppl.inference.model.graph import Names

_MAX_LISTED = 8


def on_determined(cases: Collection[tuple[str, Names]]) -> list[str]:
    """Return a note on variables and the sets that nearly determine them, if there are any."""
    # Two copies determine each other, and so do a sum and its terms. Each such group is named once.
    groups: dict[frozenset[str], str] = {}
    for name, given in sorted(cases, key=lambda case: (len(case[1]), case)):
        groups.setdefault(frozenset((name, *given)), f"{name!r} by {_joined(given, 'and')}")
    note = (
        f"Some variables are nearly determined by others: {_listed(list(groups.values()))}. Those were not "
        "used to explain away their relations, so several of them may be called directly related to a "
        "variable where only one is. Leave the redundant columns out for a clearer answer."
    )
    return [note] if cases else []


def on_rivals(cases: Collection[tuple[str, Names]]) -> list[str]:
    """Return a note on variables whose relations explain each other away. The first of each was kept."""
    items = [f"{name!r} with {_joined(rivals, 'or')}" for name, rivals in sorted(cases)]
    note = (
        f"Some relations each vanish given the other, so the data cannot say which is direct: "
        f"{_listed(items)}. In each case the first was kept."
    )
    return [note] if cases else []


def _joined(names: Names, word: str) -> str:
    return f" {word} ".join(map(repr, names))


def _listed(items: list[str]) -> str:
    more = f"; and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return "; ".join(items[:_MAX_LISTED]) + more


def on_screened(screened: int, related: int) -> list[str]:
    """Say that a quicker test than the generator's explained this many of the related pairs away."""
    if not screened:
        return []
    return [
        f"{related:,} pairs are related, which is too many to test one by one. A quicker test, of "
        f"polynomials in the ranks, explained {screened:,} of them away and gave their probabilities. It can "
        "miss a weak or oddly shaped direct relation. To have the generator test every pair, search among "
        "fewer variables."
    ]


def on_few_rows(pairs: Collection[tuple[str, str]], rows: int) -> list[str]:
    """Return a note on the pairs that were called unrelated with fewer than this many rows in common."""
    note = (
        f"Some pairs share fewer than {rows} rows, and are called unrelated for want of evidence: "
        f"{_listed([_joined(pair, 'and') for pair in sorted(pairs)])}."
    )
    return [note] if pairs else []
