# %% [markdown]
# # Correlation against dependence
#
# "Are these two columns related?" has several readings, from "is there any dependence at all?" to "is there
# enough to matter?". The paper (Saad and Mansinghka, 2017) draws them against the correlation of a normal
# pair. We redraw that figure, then try shapes that correlation cannot see.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

import ppl

models, iterations = (6, 30) if os.environ.get("PPL_QUICK") else (32, 100)

db = ppl.connect(seed=0)

# %% [markdown]
# `fit` draws 200 rows of `x` and `y` from some clauses and fits CrossCat to them.


# %%
def fit(name, clauses):
    db.execute(f"""
        CREATE GENERATOR {name}_truth ({clauses});
        CREATE TABLE {name}_rows AS SIMULATE x, y FROM {name}_truth LIMIT 200;
        CREATE POPULATION {name}_population FOR {name}_rows (x, y NUMERICAL);
        CREATE GENERATOR {name} FOR {name}_population (* ~ crosscat);
        INITIALIZE {models} MODELS FOR {name};
        ANALYZE {name} FOR {iterations} ITERATIONS;
    """)


# %% [markdown]
# ## A normal pair
#
# `DEPENDENCE PROBABILITY` is the share of the models that put both columns in one group. Columns in
# different groups are exactly independent, so it is an upper bound on the probability of any dependence.
# `PROBABILITY OF (MUTUAL INFORMATION ... > t)` asks for more than `t` nats.

# %%
thresholds = [0.05, 0.1, 0.2, 0.3]
exceeds = ", ".join(f'PROBABILITY OF (MUTUAL INFORMATION OF x WITH y > {t}) AS "> {t}"' for t in thresholds)

answers = {}
for tenths in range(10):
    rho, name = tenths / 10, f"normal_{tenths}"
    fit(name, f"x ~ normal(0, 1); y ~ normal({rho} * x, sqrt(1 - {rho} * {rho}))")
    answers[rho] = db.execute(f"""
        ESTIMATE DEPENDENCE PROBABILITY OF x WITH y AS bound, {exceeds},
                 MUTUAL INFORMATION OF x WITH y AS nats
        BY {name}
    """).iloc[0]
curves = pd.DataFrame(answers).T.rename_axis("correlation")
curves["true nats"] = np.log(1 / (1 - curves.index**2)) / 2
display(curves.round(2))

# %% [markdown]
# A normal pair has −½ log(1 − ρ²) nats, so we know where each curve should rise. A dotted line marks the
# place.

# %%
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(curves["bound"], "k.-", label="upper bound")
for t in thresholds:
    (line,) = ax.plot(curves[f"> {t}"], ".-", label=f"more than {t} nats")
    ax.axvline(np.sqrt(1 - np.exp(-2 * t)), color=line.get_color(), linestyle=":")
ax.set(xlabel="true correlation", ylabel="posterior probability")
ax.figure.legend(loc="outside right upper", frameon=False)
plt.show()

# %% [markdown]
# The bound rises first, and each threshold in its turn. Each point rests on one sample of 200 rows, so
# another seed moves the curves. It moves the bound most: two unrelated columns may share a group at little
# cost, so the bound can be well above 0 at a correlation of 0. To rank pairs, use a small threshold.
#
# ## Dependence without correlation
#
# In each of these the true correlation is 0. `CORRELATION` is Pearson's R² of the table's rows.

# %%
shapes = {
    "parabola": "x ~ uniform(-1, 1); y ~ normal(x * x, 0.15)",
    "ring": "turn ~ uniform(0, 2 * pi()); x ~ normal(cos(turn), 0.1); y ~ normal(sin(turn), 0.1)",
    "funnel": "x ~ uniform(0, 1); y ~ normal(0, 0.05 + x)",
    "noise": "x ~ uniform(0, 1); y ~ normal(0, 1)",
}
_, axes = plt.subplots(1, len(shapes), figsize=(11, 3.2), layout="constrained")
answers = {}
for ax, (name, clauses) in zip(axes, shapes.items(), strict=True):
    fit(name, clauses)
    answer = answers[name] = db.execute(f"""
        ESTIMATE CORRELATION OF x WITH y AS r2,
                 MUTUAL INFORMATION OF x WITH y AS nats,
                 PROBABILITY OF (MUTUAL INFORMATION OF x WITH y > 0.02) AS related
        BY {name}
    """).iloc[0]
    rows = db.execute(f"SELECT x, y FROM {name}_rows")
    ax.scatter(rows.x, rows.y, s=8)
    ax.set(title=f"{name}\nR² = {answer.r2:.2f}, P(related) = {answer.related:.2f}", xticks=[], yticks=[])
plt.show()
uncorrelated = pd.DataFrame(answers).T
display(uncorrelated.round(2))

# %% [markdown]
# ## Against the paper
#
# **Agrees.** The bound detects that a relation exists, and the thresholds tell a weak one from a strong one.
# Curved and heteroskedastic relations are found although their correlation is near 0.
#
# **Differs.** The paper's text gives no sample size, so only the order and shape of the curves can be
# compared. Nor does it mention a bias that shows here: the curves rise about 0.1 to the right of their dotted
# lines. CrossCat builds a slope out of a few upright clusters, which loses some information. For a nearly
# linear relation, `* ~ dpmm(covariance = 'full')` has clusters that tilt.
