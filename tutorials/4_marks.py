# %% [markdown]
# # Mathematics marks
#
# 88 students sat five exams. The textbook finding is that once you know a student's algebra mark, the
# analysis mark tells nothing more about the vectors mark. The paper (Saad and Mansinghka, 2017) questions
# it: the answer may depend on *which* algebra mark.
#
# The data is from Mardia, Kent and Bibby, *Multivariate Analysis* (1979). It is `scor` in the R package
# `bootstrap`, and this line of R writes the file:
#
# ```r
# write.csv(setNames(bootstrap::scor, c("mechanics", "vectors", "algebra", "analysis", "statistics")),
#           "marks.csv", row.names = FALSE)
# ```
#
# Give its path as the script's argument or in `MARKS_CSV`.

# %%
import os
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

import ppl

path = sys.argv[-1] if sys.argv[-1].endswith(".csv") else os.environ.get("MARKS_CSV", "marks.csv")
models, iterations = (24, 30) if os.environ.get("PPL_QUICK") else (64, 200)

db = ppl.connect(seed=0)
db.load("marks", path)
marks = db.execute("SELECT * FROM marks").astype(float)

# %% [markdown]
# ## The textbook answer
#
# A partial correlation is the correlation of two columns with all the others held fixed, if all are jointly
# normal. Those of mechanics and vectors with analysis and statistics are near 0.

# %%
precision = np.linalg.inv(marks.cov())
scale = np.sqrt(precision.diagonal())
partial = pd.DataFrame(
    2 * np.eye(len(scale)) - precision / np.outer(scale, scale), marks.columns, marks.columns
)
display(partial.round(2))

# %% [markdown]
# ## CrossCat's answer
#
# We fit the paper's model, CrossCat, and for a second opinion a mixture whose clusters may tilt.

# %%
db.execute(
    """
    CREATE POPULATION students FOR marks (mechanics, vectors, algebra, analysis, statistics NUMERICAL);
    CREATE GENERATOR upright FOR students (* ~ crosscat);
    CREATE GENERATOR tilted FOR students (* ~ dpmm(covariance = 'full'));
    INITIALIZE :models MODELS FOR upright;
    INITIALIZE :models MODELS FOR tilted;
    ANALYZE upright FOR :iterations ITERATIONS;
    ANALYZE tilted FOR :iterations ITERATIONS;
    """,
    models=models,
    iterations=iterations,
)

# %% [markdown]
# First the predictions. How does learning that analysis is 70 move the vectors mark?

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, algebra in zip(axes, [50, 60], strict=True):
    for label, more in {"any analysis mark": {}, "analysis = 70": {"analysis": 70}}.items():
        vectors = db.model("upright").simulate("vectors", given={"algebra": algebra, **more}, n=20_000)
        mean = vectors["vectors"].mean()
        ax.hist(vectors, np.arange(0, 101, 2.5), density=True, alpha=0.5, label=f"{label}: mean {mean:.0f}")
    ax.set(title=f"algebra = {algebra}", xlabel="vectors", yticks=[], ylim=(0, 0.055))
    ax.legend(loc="upper left", frameon=False)
plt.show()

# %% [markdown]
# Now the CMI of vectors and analysis. `GIVEN (algebra = 60)` fixes the mark, and `GIVEN (algebra)` averages
# over it. `FROM MODELS OF` gives one row for each model: draws from the posterior.

# %%
draws = db.execute("""
    SIMULATE
      MUTUAL INFORMATION OF vectors WITH analysis GIVEN (algebra = 50) AS at_50,
      MUTUAL INFORMATION OF vectors WITH analysis GIVEN (algebra = 60) AS at_60,
      MUTUAL INFORMATION OF vectors WITH analysis GIVEN (algebra) AS averaged
    FROM MODELS OF upright
""")
display(draws.describe(percentiles=[0.05, 0.95]).loc[["mean", "5%", "95%"]].round(3))
print(f"It is larger at 60 than at 50 in {(draws.at_60 > draws.at_50).mean():.0%} of the models.")

# %% [markdown]
# ## A second opinion
#
# CrossCat's clusters are upright: within one, the marks are independent. It draws the cloud of students as a
# few steps from weak to strong. An algebra mark between two steps leaves the cluster in doubt, analysis
# settles the doubt, and that shows as CMI. A single tilted cluster could describe the same cloud without it.

# %%
conditions = {
    "algebra unknown": {},
    "algebra = 50": {"given": {"algebra": 50}},
    "algebra = 60": {"given": {"algebra": 60}},
    "averaged over algebra": {"marginalize": ["algebra"]},
}
means = pd.DataFrame(index=list(conditions), columns=["upright", "tilted"], dtype=float)
_, axes = plt.subplots(2, figsize=(8, 6), layout="constrained")
for ax, generator in zip(axes, means.columns, strict=True):
    for label, condition in conditions.items():
        posterior = db.model(generator).mutual_information("vectors", "analysis", **condition)
        posterior.plot(ax, label)
        means.loc[label, generator] = posterior.mean
    ax.set(title=f"Vectors and analysis, {generator} clusters", xlim=(-0.01, 0.35))
plt.show()
display(means.round(3))

# %% [markdown]
# ## The structure of the table
#
# The default generator puts a question with conditions to a model that is fitted to just that question, and
# that can answer exactly 0. A search asks it, for each pair, whether some of the other marks explain their
# relation away.

# %%
db.execute(
    "CREATE POPULATION exams FOR marks; INITIALIZE :models MODELS FOR exams; ANALYZE exams", models=models
)
direct = db.execute("""
    ESTIMATE DIRECT DEPENDENCE PROBABILITY AS direct, SEPARATING SET AS explained_by
    FROM PAIRWISE VARIABLES OF exams WHERE name0 < name1 ORDER BY direct DESC
""")
display(direct.round(2))
db.model("exams").structure().plot()
plt.show()

# %% [markdown]
# Algebra is the hub. It explains each relation of mechanics or vectors with analysis or statistics. These
# are the textbook's six edges, though 88 students leave the dashed ones in doubt.

# %% [markdown]
# ## Against the paper
#
# **Agrees.** The partial correlations are the paper's. Under CrossCat the CMI is largest at algebra = 60,
# where analysis = 70 raises the expected vectors mark by about ten, to the upper sixties. The posteriors at
# 50 and 60 overlap widely, though.
#
# **Differs.** The paper sees little effect at algebra = 50, and the weakest CMI on average. Here analysis
# moves the prediction at 50 almost as far as at 60, and the average is about level with the CMI at 50.
#
# With tilted clusters, most of the CMI goes, and the difference between 50 and 60 with it. That is the
# textbook's answer. So 88 students do not establish the context-specific dependence: it comes with the
# shape of CrossCat's clusters. When a small CMI matters, ask the default generator.
