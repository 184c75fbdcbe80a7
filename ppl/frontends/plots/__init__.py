"""The plots of `Model`, `Posterior` and the report. Start at `canvas.py`, which they all use.

Importing any module here imports matplotlib, which is slow, so callers do that only when they draw.
"""
