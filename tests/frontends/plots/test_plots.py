import itertools

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import ppl
from ppl.data import Codec
from ppl.frontends.display.text import short_names
from ppl.frontends.plots.heatmap import draw_heatmap
from ppl.frontends.plots.scales import AxisScale
from ppl.plugin import StatType, Variable
from tests.frontends.table import HOSTILE, PRICE


@pytest.fixture
def ax():
    """Whatever a test draws must also render, which is when a bad formula would be found."""
    figure = Figure((8, 8))
    yield figure.subplots()
    figure.draw_without_rendering()


def labels(ticks):
    return [tick.get_text() for tick in ticks]


@pytest.mark.parametrize(("count", "step"), [(3, 1), (26, 3)])
def test_ordinal_labels_keep_their_order_however_rare(ax, count, step):
    order, codes = tuple("zyxwvutsrqponmlkjihgfedcba"[:count]), np.array([0.0, count - 1, count - 1])
    scale = AxisScale(Codec(Variable("grade", StatType.ORDINAL, order)), codes)
    scale.set_up(ax, "x")
    assert scale.positions(codes).tolist() == codes.tolist()
    assert labels(ax.get_xticklabels()) == list(order[::step])
    assert ax.get_xticks().tolist() == list(range(0, count, step))


def test_posteriors_stand_side_by_side(ax):
    cases = {PRICE: [0.3, 0, 0, 0.1], "one model": [0.7], "itself": [np.inf] * 3, "none": [0.0, 0.0]}
    for label, samples in cases.items():
        assert ppl.Posterior(np.array(samples), 0).plot(ax, label) is ax
    assert labels(ax.get_yticklabels()) == list(cases)
    dots = [collection.get_offsets() for collection in ax.collections]
    assert [strip[:, 0].tolist() for strip in dots] == [[0, 0, 0.1, 0.3], [0.7], [], [0, 0]]
    assert all((np.round(strip[:, 1]) == row).all() for row, strip in enumerate(dots))
    assert labels(ax.texts) == [
        "mean 0.100\nexactly 0 in 2 of 4",
        "mean 0.700",
        "infinite in 3 of 3",
        "exactly 0 in 2 of 2",
    ]
    assert ax.get_xlim()[0] < 0 and 0.7 < ax.get_xlim()[1] < 1


def test_the_heatmap_puts_related_variables_together(fitted, ax):
    assert fitted.model("p").plot_dependence(["x", PRICE, "early", "day", HOSTILE, "KIND"], ax) is ax
    names, cells = labels(ax.get_yticklabels()), ax.images[0].get_array()
    assert names == labels(ax.get_xticklabels())
    rows = sorted(names.index(name) for name in (PRICE, "day", "kind"))
    assert rows[-1] - rows[0] == 2 and cells[np.ix_(rows, rows)].min() == 1
    assert cells[names.index("x"), names.index("day")] < 0.5


def test_a_large_heatmap_names_its_groups_without_overlap(ax):
    group = np.random.default_rng(0).permutation(320) // 16
    draw_heatmap(
        ax, [f"g{number} v{index}" for index, number in enumerate(group)], 1.0 * (group[:, None] == group)
    )
    ax.figure.draw_without_rendering()
    ticks = ax.get_yticklabels()
    assert len({text.split()[0] for text in labels(ticks)}) == 20
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(ticks)
    )


def test_shortened_names_stay_distinct():
    stem = "deaths from tuberculosis of all forms, {} (per 100 000 population per year), {}"
    names = [stem.format(*words) for words in itertools.product(["men", "women"], ["urban", "rural"])]
    short = short_names(names, 36)
    assert len(set(short.values())) == 4 and max(map(len, short.values())) <= 36


def test_dates_and_skewed_numbers_get_their_own_scales(fitted, ax):
    fitted.model("p").plot_simulation("day", PRICE, ax=ax)
    table = fitted.execute("SELECT * FROM t").sort_values(PRICE)
    data = ax.collections[0].get_offsets()
    assert np.allclose(data[np.argsort(data[:, 1])], np.c_[dates.date2num(table["day"]), table[PRICE]])
    assert ax.get_yscale() in ("log", "symlog") and ax.get_ylabel() == PRICE


def test_bars_are_the_shares_of_the_labels(fitted, ax):
    fitted.model("p").plot_simulation("kind", ax=ax)
    shares = fitted.execute("SELECT kind FROM t")["kind"].value_counts(normalize=True)
    data, simulated = ([bar.get_height() for bar in bars] for bars in ax.containers)
    assert data == pytest.approx(shares[labels(ax.get_xticklabels())].tolist())
    assert simulated == pytest.approx(data, abs=4 * (0.25 / 150) ** 0.5)


@pytest.mark.parametrize("name", ["x", PRICE, "day"])
def test_a_histogram_holds_every_row(fitted, ax, name):
    fitted.model("p").plot_simulation(name, ax=ax)
    assert ax.patches[0].get_data().values.sum() == pytest.approx(1)


def test_conditions_choose_the_rows_to_compare_with(fitted, ax):
    model, table = fitted.model("p"), fitted.execute("SELECT * FROM t")
    model.plot_simulation("x", PRICE, {"kind": "down"}, ax)
    assert len(ax.collections[0].get_offsets()) == (table["kind"] == "down").sum()
    ax.clear()
    model.plot_simulation("x", HOSTILE, {"x": 1}, ax)
    assert sorted(ax.collections[0].get_offsets()[:, 0]) == sorted(table["x"].nlargest(30))
    assert labels(ax.get_legend().get_texts()) == ["nearest 20% of the data", "simulated"]


def test_columns_that_never_meet_show_only_the_simulation(fitted, ax):
    fitted.model("p").plot_simulation("early", "late", ax=ax)
    assert labels(ax.get_legend().get_texts()) == ["simulated"]


def test_a_picture_changes_no_later_simulation(ax):
    draws = []
    for plots in (False, True):
        with ppl.connect() as db:
            db.execute("CREATE GENERATOR g (a ~ normal(0, 1))")
            if plots:
                db.model("g").plot_simulation("a", ax=ax)
            draws.append(db.model("g").simulate("a", n=3))
    assert draws[0].equals(draws[1]) and ax.get_xscale() == "linear"


def test_the_graph_runs_from_causes_to_effects(fitted, db, ax):
    db.load("t", fitted.execute("SELECT * FROM t"))
    db.execute("""CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p (
        * ~ crosscat; PARAMETER s ~ half_normal(1); h ~ normal(x, 1); early ~ normal(h + x, s))""")
    db.model("g").plot_graph(ax)
    nodes = {text.get_text(): text for text in ax.texts if text.get_text()}
    path = [nodes[key] for key in ("crosscat", "x", "h\n~ normal", "early\n~ normal")]
    assert np.diff([node.get_position()[0] for node in path]).min() > 0
    arrows = [text for text in ax.texts if not text.get_text()]
    assert sum(arrow.xycoords is path[-1] for arrow in arrows) == 3 and "s\n~ half_normal" in nodes
    assert labels(ax.get_legend().get_texts()) == ["model", "column", "latent", "parameter"]


def test_traces_are_the_diagnostics(fitted, ax):
    fitted.model("p").plot_traces(ax=ax)
    traces = fitted.execute("DESCRIBE DIAGNOSTICS p")
    assert np.array_equal(
        np.vstack([line.get_xydata() for line in ax.lines]), traces[["iteration", "log_joint"]]
    )


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda model: model.plot_dependence("x"), "2 to 1,000 variables"),
        (lambda model: model.plot_simulation("dya"), "'day'"),
        (lambda model: model.plot_traces("s"), "no parameter 's'"),
        (lambda model: model.plot_graph(Figure()), "matplotlib Axes"),
    ],
)
def test_mistakes(fitted, draw, message):
    with pytest.raises(ppl.Error, match=message):
        draw(fitted.model("p"))


def test_an_empty_column_cannot_be_plotted(db, ax):
    with pytest.warns(ppl.Warning, match="no values"):
        db.execute("""CREATE TABLE t AS SELECT NULL::DOUBLE AS nothing FROM range(5);
            CREATE POPULATION p FOR t (SET STATTYPE OF nothing TO numerical); ANALYZE p""")
    with pytest.raises(ppl.Error, match="'nothing' has no values"):
        db.model("p").plot_simulation("nothing", ax=ax)


def test_rich_displays_escape_names(fitted):
    model = fitted.model("p")
    posterior = model.mutual_information("x", HOSTILE)
    for html in (model._repr_html_(), posterior._repr_html_()):
        assert "<img" not in html and "&lt;/script&gt;" in html and "mathjax_ignore" in html
    assert f"{posterior.mean:.3f}" in html and html.count("<circle") == 6
