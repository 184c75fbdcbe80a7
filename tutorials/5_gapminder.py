# %% [markdown]
# # Gapminder
#
# The main experiment of the paper (Saad and Mansinghka, 2017) searches a wide, sparse table: 319 indicators
# of 225 countries in 2002, with over two fifths of the cells empty. We repeat the search, check the paper's
# examples, and then look closely at four indicators of trade.
#
# The data is from the Gapminder Foundation (CC BY 4.0), as published in `tutorials/resources/gapminder.csv`
# of <https://github.com/probcomp/notebook>. Give the file's path as the script's argument or in
# `GAPMINDER_CSV`. This is the slowest of the tutorials.

# %%
import os
import sys
from textwrap import fill

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display

import ppl

path = sys.argv[-1] if sys.argv[-1].endswith(".csv") else os.environ.get("GAPMINDER_CSV", "gapminder.csv")
models, iterations = (4, 20) if os.environ.get("PPL_QUICK") else (32, 200)

db = ppl.connect(seed=0)
db.load("gapminder", path)
db.execute(
    """
    CREATE POPULATION countries FOR gapminder (GUESS STATTYPES OF (*); IGNORE country);
    CREATE GENERATOR world FOR countries (* ~ crosscat);
    INITIALIZE :models MODELS FOR world;
    ANALYZE world FOR :iterations ITERATIONS;
    """,
    models=models,
    iterations=iterations,
)

# %% [markdown]
# So many columns can be grouped in many good ways. A query may warn that the chains disagree, since each
# finds one. A relation that nearly all of them share is solid.
#
# ## All pairs
#
# Each block on the diagonal is a group of related indicators. To browse them by name, run
# `ppl explore gapminder.csv -o report.html`.

# %%
db.model("world").plot_dependence()
plt.show()

# %% [markdown]
# ## The paper's ten pairs
#
# The paper picks five pairs whose high R² is spurious, and five that are related although R² says little.
# Each comes here with the paper's dependence probability.

# %%
examples = {
    "spurious": [
        ("personal computers", "earthquake affected", 0.02),
        ("road traffic total deaths", "people living with hiv", 0.27),
        ("natural gas proved reserves per person (tonnes oil equivalent)", "15-24 yrs sex ratio", 0.03),
        ("forest products per ha (usd)", "earthquake killed", 0.05),
        ("flood affected", "population aged 40-59 years (total number)", 0.14),
    ],
    "related": [
        ("inflation, gdp deflator (annual %)", "trade balance (% of gdp)", 0.86),
        ("dots all new case detection rate (%)", "dots population coverage (%)", 0.81),
        ("forest area (sq. km)", "forest products total (usd)", 0.83),
        ("long term unemployment rate (%)", "total 15-24 unemployment (%)", 0.97),
        ("male contributing family workers (%)", "female self-employed (%)", 0.92),
    ],
}
table = db.execute("SELECT * FROM gapminder")
answers = {}
_, axes = plt.subplots(2, 5, figsize=(14, 6.5), layout="constrained")
for row, (kind, chosen) in zip(axes, examples.items(), strict=True):
    for ax, (a, b, paper) in zip(row, chosen, strict=True):
        pair = f'OF "{a}" WITH "{b}"'
        r2, here = db.execute(f"ESTIMATE CORRELATION {pair}, DEPENDENCE PROBABILITY {pair} BY world").iloc[0]
        both = table[[a, b]].dropna()
        answers[kind, f"{a:.18} : {b:.18}"] = {"rows": len(both), "R²": r2, "paper": paper, "here": here}
        ax.scatter(both[a], both[b], s=12, alpha=0.6)
        ax.set(title=f"{kind}: R² {r2:.2f}, P {here:.2f}", xlabel=fill(a, 28), ylabel=fill(b, 28))
        ax.set(xticks=[], yticks=[])
plt.show()
pairs = pd.DataFrame.from_dict(answers, orient="index")
display(pairs.round(2))

# %% [markdown]
# In the top row one or two giants make the R², and the models give those pairs little credit. Yet the second
# and the last are not unrelated: both are head counts, which grow with a country's size. In the bottom row
# the models find some relations and miss others.
#
# A low probability in a wide table is not proof of independence. CrossCat puts each column in exactly one
# group, so a column with two sets of relatives has to leave one of them. A query warns when the data plainly
# contradicts its answer. The cure is to fit the few variables of your question on their own, as we do next.
# Another is the default generator, which adds a factor model to the paper's CrossCat.
#
# ## The trade block
#
# Which indicators go with exports?

# %%
with_exports = db.execute("""
    ESTIMATE DEPENDENCE PROBABILITY WITH "exports of goods and services (% of gdp)" AS probability
    FROM VARIABLES OF world
    ORDER BY probability DESC LIMIT 7
""")
display(with_exports)

# %% [markdown]
# The paper studies four of them, all in percent of GDP. Economics says how they are tied: the balance is
# exports less imports, and the goods traded are most of their sum. We fit CrossCat to just these, and also a
# mixture whose clusters may tilt.

# %%
db.execute(
    """
    CREATE TABLE flows AS SELECT
      "exports of goods and services (% of gdp)" AS exports,
      "imports of goods and services (% of gdp)" AS imports,
      "merchandise trade (% of gdp)" AS goods,
      "trade balance (% of gdp)" AS balance
    FROM gapminder;
    CREATE POPULATION trade FOR flows (exports, imports, goods, balance NUMERICAL);
    CREATE GENERATOR upright FOR trade (* ~ crosscat);
    CREATE GENERATOR tilted FOR trade (* ~ dpmm(covariance = 'full'));
    INITIALIZE :models MODELS FOR upright;
    INITIALIZE :models MODELS FOR tilted;
    ANALYZE upright FOR :iterations ITERATIONS;
    ANALYZE tilted FOR :iterations ITERATIONS;
    """,
    models=models,
    iterations=iterations,
)
block = db.execute("""
    ESTIMATE CORRELATION AS r2, PROBABILITY OF (MUTUAL INFORMATION > 0.02) AS related
    FROM PAIRWISE VARIABLES OF upright
    WHERE name0 < name1
""")
display(block.round(2))

# %% [markdown]
# R² is low wherever the balance is involved, yet the models tie it to the others. Now suppose that a country
# exports 150 and has a balance of 30. Its imports must be 120. Only three countries export that much, so
# this asks a lot of the models.

# %%
known = {"exports": 150, "balance": 30}
imports = pd.DataFrame()
_, axes = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
for ax, generator in zip(axes, ["upright", "tilted"], strict=True):
    for label, given in {"any country": {}, "exports = 150, balance = 30": known}.items():
        rows = db.model(generator).simulate(["imports", "goods"], given=given, n=1000)
        ax.scatter(rows.imports, rows.goods, s=6, alpha=0.4, label=label)
        if given:
            imports[generator] = rows.imports.quantile([0.05, 0.5, 0.95])
    ax.set(title=f"{generator} clusters", xlabel="imports", xlim=(0, 260), ylim=(0, 420))
    ax.axvline(120, color="gray", linestyle=":", linewidth=1)
axes[0].set_ylabel("goods")
axes[0].legend(loc="upper left", markerscale=3)
plt.show()
display(imports.round())

# %% [markdown]
# If imports are fixed by exports and the balance, they can tell nothing more about goods. The true CMI is 0,
# but for the few countries whose books do not add up.

# %%
conditions = {
    "nothing known": {},
    "exports = 150, balance = 30": {"given": known},
    "averaged over both": {"marginalize": list(known)},
}
means = pd.DataFrame(index=list(conditions), columns=["upright", "tilted"], dtype=float)
_, axes = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
for ax, generator in zip(axes, means.columns, strict=True):
    for label, condition in conditions.items():
        posterior = db.model(generator).mutual_information("imports", "goods", **condition)
        posterior.plot(ax, label)
        means.loc[label, generator] = posterior.mean
    ax.set(title=f"Imports and goods, {generator} clusters", xlim=(-0.05, 2))
plt.show()
display(means.round(2))

# %% [markdown]
# ## Against the paper
#
# **Agrees.** The five spurious pairs get low probabilities. The trade indicators are related even where R² is
# weak. Under CrossCat, the conditions move imports to the neighbourhood of 120 and lower their CMI with
# goods.
#
# **Differs.** The paper gives all five related pairs over 0.8. Here some get far less: these models
# put the two columns in different groups. Likewise, in the whole table only some of the models put the
# balance with exports.
#
# Nor is the decoupling complete: under CrossCat a good part of the information stays, and imports are
# known only to within tens of points. Tilted clusters do learn the identity, and put imports at 120 almost
# exactly. But mutual information ignores scale, so what little error is left can still inform about goods.
# At a condition so far from the data their CMI is large and very uncertain. Averaged over the countries that
# exist, it falls under both models.
