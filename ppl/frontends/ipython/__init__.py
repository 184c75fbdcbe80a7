"""The magics, their Tab completion, and the shell."""
