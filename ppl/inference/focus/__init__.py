"""FOCUSED: fit a GPM to the variables of each question, when that question is asked.

Start at `focused.py`. A GPM that offers `GPM.focus` is used through `plan.py`, which picks the rows and the
inputs, and `tasks.py`, which runs on the workers. `joint.py` fits any other GPM as a generator of its own,
and `screen.py` finds the pairs of a wide table that are worth a fit.
"""
