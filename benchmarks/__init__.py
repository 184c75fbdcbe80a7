"""The benchmarks behind the figures in docs/: accuracy, speed, and the time that the structural rules save.

README.md lists the commands. Start at `accuracy/__main__.py` or `speed/__main__.py`, which list their parts.
"""
