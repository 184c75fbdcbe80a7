# %% [markdown]
# # Common effect and common cause
#
# Conditioning on a variable can create a dependence or remove one. The paper (Saad and Mansinghka, 2017)
# shows both on two small Bayesian networks. Here we write each network in the language, draw 100 rows from
# it, and compare what a fitted model finds in those rows with the truth.

# %%
import os

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display

import ppl

models, iterations = (8, 50) if os.environ.get("PPL_QUICK") else (32, 200)

db = ppl.connect(seed=0)

# %% [markdown]
# A generator with no population declares its own variables, and can be queried at once.
#
# In the first network, `a` and `b` are independent and `c` says whether their signs agree. In the second,
# `b` and `c` both follow `a`. The paper treats that `a` as 0 or 1 without giving its odds, so we toss a
# fair coin.

# %%
db.execute("""
    CREATE GENERATOR common_effect (
      a ~ normal(0, 1);
      b ~ normal(0, 1);
      c ~ sign(a * b) * exponential(2);
    );
    CREATE GENERATOR common_cause (
      a ~ bernoulli(0.5);
      b ~ CASE WHEN a = 0 THEN bernoulli(0.85) ELSE bernoulli(0.05) END;
      c ~ CASE WHEN a = 0 THEN bernoulli(0.10) ELSE bernoulli(0.75) END;
    );
""")
_, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, network in zip(axes, ["common_effect", "common_cause"], strict=True):
    db.model(network).plot_graph(ax).set_title(network)
plt.show()

# %% [markdown]
# `learn` fits the paper's model, a Dirichlet process mixture, which knows nothing of arrows. `compare` puts
# the same questions to it and to the network itself. A question is a pair of variables, the values that
# are fixed, and the variables that are averaged over.


# %%
def learn(network, rows):
    name = f"{network}_{rows}"
    db.execute(f"""
        CREATE TABLE {name}_rows AS SIMULATE a, b, c FROM {network} LIMIT {rows};
        CREATE POPULATION {name}_population FOR {name}_rows (GUESS STATTYPES OF (*));
        CREATE GENERATOR {name} FOR {name}_population (* ~ dpmm);
        INITIALIZE {models} MODELS FOR {name};
        ANALYZE {name} FOR {iterations} ITERATIONS;
    """)
    return db.model(name)


def compare(network, rows, questions):
    truth, learned = db.model(network), learn(network, rows)
    _, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    table = pd.DataFrame(index=list(questions), columns=["truth", "mean", "low", "high"], dtype=float)
    for label, question in questions.items():
        posterior = learned.mutual_information(*question)
        posterior.plot(ax, label)
        table.loc[label] = [truth.mutual_information(*question).mean, posterior.mean, *posterior.interval()]
    ax.plot(table.truth, range(len(table)), "k|", markersize=22, markeredgewidth=2)
    ax.set(xlim=(-0.02, 0.75), title=f"{network}, {rows} rows (black: the truth)")
    plt.show()
    display(table.round(3))
    return table


# %% [markdown]
# ## Common effect
#
# Every pair is independent. But once `c` is known, the sign of `a` gives away the sign of `b`: one bit, or
# 0.693 nats. `c = 0` has no sign and gives nothing away. `low` and `high` bound 90% of the posterior.

# %%
effect_questions = {
    "a : b": ("a", "b"),
    "a : c": ("a", "c"),
    "b : c": ("b", "c"),
    "a : b | c = 2": ("a", "b", {"c": 2}),
    "a : b | c = -2": ("a", "b", {"c": -2}),
    "a : b | c": ("a", "b", {}, ["c"]),
    "a : b | c = 0": ("a", "b", {"c": 0}),
}
effect = compare("common_effect", 100, effect_questions)

# %% [markdown]
# The models see more dependence given `c` than without it, but only a small part of what is there. The
# pattern is four blocks with sharp edges, and 100 rows barely support four bell-shaped clusters. Change the
# seed and you will find samples in which most models miss it. With ten times the rows the detection is clear,
# though the estimate still falls short and the independent pairs keep a few hundredths of a nat.

# %%
effect_with_more_rows = compare("common_effect", 1000, effect_questions)

# %% [markdown]
# ## Common cause
#
# Now every pair is dependent, and knowing `a` makes `b` and `c` independent.

# %%
cause_questions = {
    "a : b": ("a", "b"),
    "a : c": ("a", "c"),
    "b : c": ("b", "c"),
    "b : c | a = 0": ("b", "c", {"a": 0}),
    "b : c | a = 1": ("b", "c", {"a": 1}),
    "b : c | a": ("b", "c", {}, ["a"]),
}
cause = compare("common_cause", 100, cause_questions)

# %% [markdown]
# The pattern is right, and the intervals mostly hold the truth. With 100 rows, they are wide.
#
# ## Against the paper
#
# **Agrees.** Without being told the graph, the mixture finds that a common effect couples its causes, except
# at `c = 0`, and that a common cause explains the link between its effects.
#
# **Differs.** The paper reads 100 rows of the common effect as a clear detection. Here it depends on the
# sample, and the estimate is far below the true 0.693 nats, outside the posterior's interval. An interval
# covers the uncertainty within the model's family, not the family's failure to draw a sharp edge. In the
# common cause, the paper's `a = 0` is rare and so decouples less clearly than `a = 1`. Our fair coin has no
# rare side; try `bernoulli(0.95)`.
