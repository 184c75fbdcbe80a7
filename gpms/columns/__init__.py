"""Turns a column into what a mixture of Gaussians and categoricals can model, and back."""

from gpms.columns.encoding import Cells, Encoding, encode

__all__ = ["Cells", "Encoding", "encode"]
