"""The IPython magics, their Tab completion, and the interactive shell. Start at `magics.py`."""
