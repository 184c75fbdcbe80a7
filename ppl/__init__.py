"""Find which columns of a table are related, how strongly, and given what."""

from ppl.errors import Error, Warning

__all__ = ["Error", "Warning"]
