"""Draw the pictures of docs/results.md into this folder: `python docs/images/draw.py`.

Every number in them is a closed form or a quadrature. None is estimated from the points that are drawn.
"""

import io
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import optimize, special, stats

SEED, ROWS = 0, 500
BLUE, ORANGE = "#2166ac", "#e08214"
THRESHOLD = 0.02


def normal_mi(correlation):
    return -np.log1p(-np.square(correlation)) / 2


def normal_correlation(mi):
    return np.sqrt(-np.expm1(-2 * mi))


def normal_pair(rng, correlation, rows=ROWS):
    x, noise = rng.normal(size=(2, rows))
    return x, correlation * x + np.sqrt(1 - correlation**2) * noise


def shift_mi(shifts):
    """The MI of x with y = shift(x) + N(0, 1), for equally likely shifts: h(y) - h(noise)."""
    grid = np.linspace(shifts.min() - 9, shifts.max() + 9, 2001)
    density = stats.norm.pdf(grid[:, None] - shifts).mean(axis=1)
    return special.entr(density).sum() * (grid[1] - grid[0]) - stats.norm.entropy()


def scale_for(mi, shifts):
    """The factor on `shifts` that gives this MI."""
    return optimize.brentq(lambda scale: shift_mi(scale * shifts) - mi, 0, 20)


def posterior(correlation, rows):
    """Return P(dependent), P(MI > THRESHOLD) and the mean MI, given standardized rows with this correlation.

    The pair is standard normal. Its correlation is 0 with prior probability 1/2, and otherwise uniform.
    """
    rho = (np.arange(200_000) + 0.5) / 100_000 - 1
    log_ratio = rows * (normal_mi(rho) - (1 - rho * correlation) / (1 - rho**2) + 1)
    weights = special.softmax(np.append(log_ratio - np.log(len(rho)), 0))[:-1]
    return weights.sum(), weights[normal_mi(rho) > THRESHOLD].sum(), weights @ normal_mi(rho)


def scatter(ax, x, y, title="", color=BLUE, size=7):
    ax.scatter(x, y, s=size, color=color, alpha=0.55, linewidths=0)
    ax.set(xticks=[], yticks=[], title=title)


def strengths(rng):
    figure = Figure((7.2, 5.6), layout="constrained")
    lines, curves, labels = figure.subplots(3, 3)
    midpoints = (np.arange(400) + 0.5) / 200 - 1
    for line, curve, label, mi in zip(lines, curves, labels, (0.02, 0.1, 0.5), strict=True):
        scatter(line, *normal_pair(rng, normal_correlation(mi)), f"{mi} nats")
        x = rng.uniform(-1, 1, ROWS)
        scatter(curve, x, scale_for(mi, midpoints**2) * x**2 + rng.normal(size=ROWS))
        group = rng.integers(2, size=ROWS)
        y = scale_for(mi, np.array([0.0, 1.0])) * group + rng.normal(size=ROWS)
        scatter(label, group + rng.uniform(-0.25, 0.25, ROWS), y)
        label.set_xticks([0, 1], ["a", "b"])
    for row, name in zip((lines, curves, labels), ("a line", "a curve", "two labels"), strict=True):
        row[0].set_ylabel(name, size="large")
    return figure


def probabilities(rng):
    figure = Figure((7.2, 3.1), layout="constrained")
    for ax, correlation, rows in zip(figure.subplots(1, 3), (0.1, 0.5, 0.5), (5000, 10, 500), strict=True):
        # Orthonormal columns give the rows exactly this correlation, whatever the seed.
        draws = rng.normal(size=(rows, 2))
        x, noise = np.linalg.qr(draws - draws.mean(axis=0))[0].T * np.sqrt(rows)
        y = correlation * x + np.sqrt(1 - correlation**2) * noise
        scatter(ax, x, y, f"{rows:,} rows, correlation {correlation}", size=160 / np.sqrt(rows))
        dependent, above, mi = posterior(correlation, rows)
        text = f"MI {mi:.3f}\ndependence probability {dependent:.2f}\nP(MI > {THRESHOLD}) {above:.2f}"
        ax.set(xlabel=text, xlim=(-4, 4), ylim=(-4, 4))
    return figure


def conditions(rng):
    figure = Figure((7.2, 2.7), layout="constrained")
    first, second, both = figure.subplots(1, 3, sharex=True, sharey=True)
    for ax, name, correlation, color in ((first, "a", 0.8, BLUE), (second, "b", 0.0, ORANGE)):
        x, y = normal_pair(rng, correlation, ROWS // 2)
        scatter(ax, x, y, f"GIVEN (kind = '{name}')", color)
        scatter(both, x, y, "GIVEN (kind)", color)
        ax.set_xlabel(f"{normal_mi(correlation):.2g} nats")
    both.set_xlabel(f"the average: {normal_mi(0.8) / 2:.2g} nats")
    return figure


def third_columns(rng):
    figure = Figure((7.2, 4.6), layout="constrained")
    places = {"x": (0.15, 0.25), "y": (0.85, 0.25), "z": (0.5, 0.75)}
    # The covariances of (x, y, z), where each effect is the sum of its causes plus noise with an sd of 0.5.
    cases = {
        "z is a confounder": (["zx", "zy"], np.array([[1.25, 1, 1], [1, 1.25, 1], [1, 1, 1]])),
        "z is a collider": (["xz", "yz"], np.array([[1, 0, 1], [0, 1, 1], [1, 1, 2.25]])),
    }
    for (graph, *plots), (title, (arrows, joint)) in zip(figure.subplots(2, 3), cases.items(), strict=True):
        graph.set_title(title)
        graph.axis("off")
        for name, place in places.items():
            circle = {"boxstyle": "circle,pad=0.5", "facecolor": "#e8f0f9", "edgecolor": BLUE}
            graph.text(*place, name, size=13, ha="center", va="center", bbox=circle)
        for cause, effect in arrows:
            arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 15, "shrinkB": 15}
            graph.annotate("", places[effect], places[cause], arrowprops=arrow, size=16)
        given = joint[:2, :2] - np.outer(joint[2, :2], joint[2, :2]) / joint[2, 2]
        views = [("all rows", "MI", joint[:2, :2], BLUE), ("rows with one value of z", "CMI", given, ORANGE)]
        for ax, (rows, quantity, covariance, color) in zip(plots, views, strict=True):
            mi = normal_mi(covariance[0, 1] / covariance[0, 0])
            x, y = rng.multivariate_normal([0, 0], covariance, ROWS, method="cholesky").T
            scatter(ax, x, y, f"{rows}\n{quantity} {mi:.2g} nats", color)
            ax.set(xlabel="x", ylabel="y", xlim=(-4, 4), ylim=(-4, 4))
    return figure


def main():
    matplotlib.rcParams.update({"font.size": 9.5, "axes.titlesize": 10.5, "axes.edgecolor": "#aaa"})
    for draw in (strengths, probabilities, conditions, third_columns):
        draw(np.random.default_rng(SEED)).savefig(image := io.BytesIO(), format="png", dpi=100)
        # A palette makes the file much smaller.
        small = Image.open(image).convert("RGB").quantize(128)
        small.save(Path(__file__).with_name(f"{draw.__name__.replace('_', '-')}.png"), optimize=True)


if __name__ == "__main__":
    main()
