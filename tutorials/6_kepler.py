# %% [markdown]
# # Kepler's law with CrossCat
#
# A satellite's period follows from the size of its orbit. A general-purpose model has to learn that from the
# rows, and learns it roughly. Here we write the law down, leave the other columns to CrossCat, and see what
# that buys.
#
# The data is the Union of Concerned Scientists' satellite database, as published in
# `tutorials/resources/satellites.csv` of <https://github.com/probcomp/notebook>. Give the file's path as the
# script's argument or in `SATELLITES_CSV`.

# %%
import os
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

import ppl

path = sys.argv[-1] if sys.argv[-1].endswith(".csv") else os.environ.get("SATELLITES_CSV", "satellites.csv")
models, iterations = (4, 30) if os.environ.get("PPL_QUICK") else (16, 200)

db = ppl.connect(seed=0)
db.load("everything", path)
satellites = db.execute("""
    SELECT name, users, class_of_orbit, launch_mass_kg, perigee_km, apogee_km, period_minutes FROM everything
""").rename(columns=str.lower)

# %% [markdown]
# We hide a tenth of the periods, to test both models on values that they have not seen.

# %%
hidden = satellites["period_minutes"].dropna().sample(frac=0.1, random_state=0)
satellites.loc[hidden.index, "period_minutes"] = np.nan
db.load("satellites", satellites)

# %% [markdown]
# ## Two generators
#
# The law is T = 2π √(a³ / GM). The semi-major axis a is the mean altitude plus the Earth's radius of
# 6,378 km, and GM is 398,600.4 km³/s². The recorded periods are rounded, and some are plain wrong, so the
# errors get heavy tails and a scale that `ANALYZE` infers. `*` stands for all the other variables.

# %%
db.execute(
    """
    CREATE POPULATION orbits FOR satellites (
      users, class_of_orbit NOMINAL;
      launch_mass_kg, perigee_km, apogee_km, period_minutes MAGNITUDE;
    );

    CREATE GENERATOR alone FOR orbits (* ~ crosscat);
    CREATE GENERATOR kepler FOR orbits (
      * ~ crosscat;
      PARAMETER noise ~ half_normal(10);
      LET axis = (apogee_km + perigee_km) / 2 + 6378;
      period_minutes ~ student_t(2, 2 * pi() * sqrt(pow(axis, 3) / 398600.4) / 60, noise);
    );

    INITIALIZE :models MODELS FOR alone;
    INITIALIZE :models MODELS FOR kepler;
    ANALYZE alone FOR :iterations ITERATIONS;
    ANALYZE kepler FOR :iterations ITERATIONS;
    """,
    models=models,
    iterations=iterations,
)
db.model("kepler").plot_graph()
plt.show()
display(db.execute("ESTIMATE 60 * noise AS noise_in_seconds BY kepler"))

# %% [markdown]
# A query may warn that the chains disagree. A thousand satellites can be clustered in many ways, and each
# chain settles on one. That concerns CrossCat's part, not the law.
#
# ## The hidden periods
#
# `score_cells` takes a frame with the table's rows and gives the log density of each value in it, given the
# rest of its row. Higher is better. `INFER` fills the same cells with a best guess.

# %%
held_out = hidden.reindex(satellites.index).to_frame()
scores, errors = pd.DataFrame(), pd.DataFrame()
for generator in ["alone", "kepler"]:
    scores[generator] = db.model(generator).score_cells(held_out)["period_minutes"].dropna()
    guesses = db.execute(f"INFER period_minutes AS guess FROM {generator}")["guess"]
    errors[generator] = (guesses - hidden).abs().dropna()
summary = pd.DataFrame(
    {
        "median log density": scores.median(),
        "mean log density": scores.mean(),
        "worst log density": scores.min(),
        "median error (minutes)": errors.median(),
    }
).T
display(summary.round(2))

# %%
_, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
ax.scatter(scores["alone"], scores["kepler"], s=16, alpha=0.6)
ax.axline((0, 0), slope=1, color="gray", linewidth=1)
ax.set(xlabel="log density, CrossCat alone", ylabel="log density, with Kepler's law")
ax.set_title("Hidden periods: the law wins above the line")
plt.show()

# %% [markdown]
# The law gives a typical hidden period many times the density. It loses where the record disagrees with
# physics, because it is so sure. That makes it a good proofreader: the least probable periods are errors in
# the table, such as a day's orbit entered in hours or an apogee with a digit too many.

# %%
suspects = db.execute("""
    ESTIMATE substr(name, 1, 20) AS satellite, perigee_km, apogee_km, period_minutes
    FROM kepler
    WHERE period_minutes IS NOT NULL
    ORDER BY PREDICTIVE PROBABILITY OF period_minutes GIVEN (apogee_km, perigee_km)
    LIMIT 6
""")
display(suspects)

# %% [markdown]
# ## Beyond the data
#
# No satellite in the table circles at 5,000 km. The law holds there all the same, and gives 201.3 minutes.

# %%
at_5000_km = pd.DataFrame(
    {
        generator: db.model(generator)
        .simulate("period_minutes", given={"apogee_km": 5000, "perigee_km": 5000}, n=1000)["period_minutes"]
        .quantile([0.05, 0.5, 0.95])
        for generator in ["alone", "kepler"]
    }
)
display(at_5000_km.round(1))

# %% [markdown]
# ## Exact independence
#
# Given the orbit, does the mass say anything about the period? CrossCat alone has to estimate that, and may
# find a little. In the composite the answer is 0 by construction, and `EXPLAIN` shows that nothing is
# sampled.

# %%
question = "ESTIMATE MUTUAL INFORMATION OF period_minutes WITH launch_mass_kg GIVEN (apogee_km, perigee_km)"
leftover = {generator: db.execute(f"{question} BY {generator}").iloc[0, 0] for generator in scores.columns}
display(pd.Series(leftover, name="nats").round(3))
print(*db.execute(f"EXPLAIN {question} BY kepler")["plan"], sep="\n")

# %% [markdown]
# The composite also answers queries against the arrow, such as the apogee given a period, or the period's
# mutual information with no conditions. It does so by sampling orbits, and few of them fit so sharp a law.
# Such queries are slow and may warn, so condition on the law's inputs when you can.
#
# ## Against the paper
#
# The paper (Saad and Mansinghka, 2017) has no such experiment, so there is no figure to compare. It says that
# its estimator of CMI applies to any generative population model, and runs it on mixtures and CrossCat
# alone. This is that estimator on a composite. Unlike the paper's, it has to estimate some densities as
# well, which is the cause of the limit above.
