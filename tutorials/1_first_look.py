# %% [markdown]
# # A first look
#
# Is the length of a penguin's bill related to its depth, and if so, why? This tutorial loads a table, fits
# models to it, and asks which columns are related and given what.
#
# The table comes with the package. It has 344 penguins of three species, measured at Palmer Station by
# Gorman, Williams and Fraser and published by Horst, Hill and Gorman as `palmerpenguins` (CC0).

# %%
import os

import matplotlib.pyplot as plt
from IPython.display import display

import ppl

models, iterations = (8, 30) if os.environ.get("PPL_QUICK") else (32, 200)

db = ppl.connect(seed=0)
db.load("penguins", ppl.penguins())
penguins = db.execute("SELECT * FROM penguins")
display(penguins.head())

# %% [markdown]
# ## What correlation says
#
# Over all the birds, longer bills are shallower. Within each species they are deeper. One coefficient
# cannot describe both.

# %%
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for species, group in penguins.groupby("species"):
    r = group.bill_length_mm.corr(group.bill_depth_mm)
    ax.scatter(group.bill_length_mm, group.bill_depth_mm, s=14, label=f"{species}, r = {r:.2f}")
r = penguins.bill_length_mm.corr(penguins.bill_depth_mm)
ax.set(xlabel="bill length (mm)", ylabel="bill depth (mm)", title=f"All birds: r = {r:.2f}")
ax.figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()

# %% [markdown]
# ## Fit
#
# A *population* says what kind of value each column holds. Look at the guesses before you accept them.

# %%
display(db.execute("GUESS SCHEMA FOR penguins"))

# %% [markdown]
# `ANALYZE` fits two kinds of model. CrossCat splits the columns into independent groups and describes each
# group as a mixture of clusters. A factor model explains the columns by a few hidden causes. Other kinds
# are fitted to each question as it comes, and it goes to those that predict its columns best. Empty cells
# need no preparation. The first fit after installing also compiles the samplers.
#
# `:models` and `:iterations` are bound from Python. `ANALYZE birds` alone would choose both for you.

# %%
db.execute(
    """
    CREATE POPULATION birds FOR penguins (GUESS STATTYPES OF (*));
    INITIALIZE :models MODELS FOR birds;
    ANALYZE birds FOR :iterations ITERATIONS;
    """,
    models=models,
    iterations=iterations,
)
model = db.model("birds")
display(model)

# %% [markdown]
# Answers are only as good as the models, so check that simulated penguins look like real ones.

# %%
model.plot_simulation("bill_length_mm", "bill_depth_mm")
plt.show()

# %% [markdown]
# ## Which columns are related?
#
# *Mutual information* is how much one variable tells about another, whatever the shape of the relation and
# for labels as well as numbers. It is 0 only if they are independent. Its unit is the nat: a bell-shaped
# pair has 0.02 nats at a correlation of 0.2, 0.14 at 0.5 and 0.83 at 0.9.
#
# The heatmap shows the share of the models in which a pair has more than 0.02 nats.

# %%
model.plot_dependence()
plt.show()

# %%
strongest = db.execute("""
    ESTIMATE MUTUAL INFORMATION AS nats
    FROM PAIRWISE VARIABLES OF birds
    WHERE name0 < name1
    ORDER BY nats DESC LIMIT 5
""")
display(strongest)

# %% [markdown]
# ## Related given what?
#
# *Conditional* mutual information (CMI) is what remains once other variables are known. `given` fixes a
# variable's value, and `marginalize` averages over its values. Each model gives one answer, a dot in the
# plot. Their spread is the uncertainty; [tutorial 2](2_networks.ipynb) holds it against a known truth.

# %%
bill = ("bill_length_mm", "bill_depth_mm")
posteriors = {
    "overall": model.mutual_information(*bill),
    "given species": model.mutual_information(*bill, marginalize=["species"]),
    "among Gentoos": model.mutual_information(*bill, given={"species": "Gentoo"}),
    "given species and sex": model.mutual_information(*bill, marginalize=["species", "sex"]),
}
ax = None
for label, posterior in posteriors.items():
    print(posterior)
    ax = posterior.plot(ax, label)
ax.set_title("Bill length and bill depth")
plt.show()

# %% [markdown]
# Species explains a third of the link. Most of the rest is sex: in every species, males have both longer
# and deeper bills. Little is left once both are known.
#
# ## Simulate and fill in
#
# The same models make new rows, and fill the empty cells of the table's own rows.

# %%
display(db.execute("SIMULATE species, sex, body_mass_g FROM birds GIVEN flipper_length_mm > 220 LIMIT 5"))

filled = db.execute("""
    INFER EXPLICIT rowid, species, body_mass_g, PREDICT sex CONFIDENCE confidence
    FROM birds WHERE sex IS NULL
""")
display(filled)

# %% [markdown]
# The two birds that were never measured get about a coin's confidence, as they should.
#
# ## Without Python
#
# [penguins.ppl](penguins.ppl) asks such questions in the language alone:
#
# ```sh
# ppl run tutorials/penguins.ppl
# ppl explore your_table.csv -o report.html    # or ask nothing, and read a report
# ```
#
# In IPython and Jupyter, `%ppl` runs a line of the language and `%%ppl` a cell. They see DataFrames as
# tables and Python variables as `:name`. These last cells run only in the notebook.

# %% active="ipynb"
# %load_ext ppl
# %ppl --use db
# kind = "Chinstrap"

# %% active="ipynb"
# %%ppl
# ESTIMATE PROBABILITY OF (
#   MUTUAL INFORMATION OF bill_length_mm WITH bill_depth_mm GIVEN (species = :kind) > 0.05
# ) AS related
# BY birds

# %% [markdown]
# ## Against the paper
#
# The paper (Saad and Mansinghka, 2017) has no penguins, but this is its workflow: fit an ensemble, then
# read the posterior of CMI from it. Two things differ. It uses CrossCat alone, which you get by writing
# `birds_crosscat` in place of `birds`. And its heatmaps show how often two columns share a group, which is
# an upper bound on the probability shown here. [Tutorial 3](3_correlation.ipynb) compares the two.
