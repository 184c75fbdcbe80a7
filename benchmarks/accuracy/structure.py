"""Scores the search for direct relations on networks whose edges are known, beside causal-learn's PC."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from benchmarks.accuracy.settings import Settings
from benchmarks.generators.networks import MECHANISMS, Network, curved_network, published_network
from benchmarks.markdown import print_table
from benchmarks.real_tables import MARKS_SOURCE, NETWORKS_SOURCE, read_real_table

PUBLISHED = ["asia", "sachs", "alarm"]
SEEDS = range(3)
SIZES = [15, 22, 30]
# The edges of the graphical model that the marks' partial correlations suggest: algebra joins two triangles.
MARKS_TRIANGLES = [{"mechanics", "vectors", "algebra"}, {"algebra", "analysis", "statistics"}]

_PEER_LEVEL = 0.05  # causal-learn's default

Edges = Iterable[Sequence[str]]


def published_networks(settings: Settings) -> None:
    """Print the F1 of the undirected edges on three networks of labels, beside PC with the χ² test."""
    wheel = settings.networks
    if wheel is None:
        print(f"\nSkipped the published networks. Get {NETWORKS_SOURCE} and pass --networks PATH.")
        return
    groups = {name: [published_network(wheel, name, seed) for seed in SEEDS] for name in PUBLISHED}
    title = f"Direct relations in published networks: means of {len(SEEDS)} tables of 2,000 rows"
    _print_scores(title, groups, "chisq", settings)


def curved_networks(settings: Settings) -> None:
    """Print the F1 of the undirected edges on random networks of numbers, beside PC with Fisher's z."""
    groups = {kind: [curved_network(0, kind, size) for size in SIZES] for kind in MECHANISMS}
    title = f"Direct relations with curved links: means of networks of {SIZES} variables, 1,000 rows"
    _print_scores(title, groups, "fisherz", settings)


def marks_pairs(settings: Settings) -> None:
    """Print the answer for each of the ten pairs of the marks table."""
    if settings.marks is None:
        print(f"\nSkipped the marks table. Get {MARKS_SOURCE} and pass --marks PATH.")
        return
    table = pd.read_csv(settings.marks)
    found = settings.fit(table).db.execute(
        "ESTIMATE DIRECT DEPENDENCE PROBABILITY AS direct, SEPARATING SET AS explained_by "
        "FROM PAIRWISE VARIABLES OF p"
    )
    found = found.set_index(["name0", "name1"])
    peer = {frozenset(edge) for edge in _peer_edges(table, "fisherz")} if settings.peers else None

    def row(pair: tuple[str, str]) -> list[object]:
        probability, given = found.loc[pair]
        expected = any(triangle.issuperset(pair) for triangle in MARKS_TRIANGLES)
        answer = "direct" if probability >= 0.5 else ", ".join(given) or "unrelated"
        theirs = [] if peer is None else ["yes" if frozenset(pair) in peer else "no"]
        return [", ".join(pair), "yes" if expected else "no", probability, answer, *theirs]

    header = ["Pair", "Textbook edge", "Probability", "Explained by", *["PC edge"] * settings.peers]
    print_table("Direct relations in the marks table", header, map(row, itertools.combinations(table, 2)))


def search_times(settings: Settings) -> None:
    """Print the time of the whole search, without the fit, on 1,000 rows of 30 numbers and on Gapminder."""
    tables = {"Curved network": curved_network(1, "additive", 30).table}
    if settings.available_tables("search_times", ["gapminder"]):
        tables["Gapminder"] = read_real_table(settings.paths["gapminder"])

    def rows() -> Iterator[list[object]]:
        for name, table in tables.items():
            edges, seconds = _our_edges(table, settings)
            yield [name, *table.shape, len(edges), f"{seconds:.1f}"]

    print_table("Time to find the direct relations", ["Table", "Rows", "Columns", "Edges", "Seconds"], rows())


def edge_scores(found: Edges, true: Edges) -> tuple[float, float, float]:
    """Return the F1, the precision and the recall of some edges, with their directions ignored."""
    ours, theirs = ({frozenset(edge) for edge in edges} for edges in (found, true))
    hits = len(ours & theirs)
    return 2 * hits / (len(ours) + len(theirs)), hits / max(len(ours), 1), hits / len(theirs)


def _print_scores(title: str, groups: dict[str, list[Network]], peer_test: str, settings: Settings) -> None:
    def measure(network: Network) -> list[float]:
        edges, seconds = _our_edges(network.table, settings)
        scores = [*edge_scores(edges, network.edges), seconds]
        if settings.peers:
            start = time.perf_counter()
            edges = _peer_edges(network.table, peer_test)
            scores += [edge_scores(edges, network.edges)[0], time.perf_counter() - start]
        return scores

    header = ["Network", "F1", "Precision", "Recall", "Seconds"]
    header += [f"PC ({peer_test}): F1", "PC: seconds"] * settings.peers
    rows = ([name, *np.mean([measure(one) for one in some], axis=0)] for name, some in groups.items())
    print_table(title, header, rows)


def _our_edges(table: pd.DataFrame, settings: Settings) -> tuple[list[tuple[str, str]], float]:
    """Fit the default, and return its edges and the seconds that the search took."""
    with settings.timed_fit(table)[0].db as db:
        start = time.perf_counter()
        edges = db.model("p").structure().edges
        return list(zip(edges.name0, edges.name1, strict=True)), time.perf_counter() - start


def _peer_edges(table: pd.DataFrame, test: str) -> list[tuple[str, str]]:
    from causallearn.search.ConstraintBased.PC import pc

    coded = table.apply(lambda column: pd.factorize(column)[0]) if test == "chisq" else table.astype(float)
    marks = pc(coded.to_numpy(), _PEER_LEVEL, test, stable=True, show_progress=False).G.graph
    return [(table.columns[a], table.columns[b]) for a, b in np.argwhere(np.triu(marks != 0))]
