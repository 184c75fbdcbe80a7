"""Encodings of single columns as category codes and roughly normal reals, for any GPM to use.

Start at `encoding.py`. `warp.py` fits the monotone map of a numerical column, with the help of
`univariate_mixture.py`. `margins.py` goes on from there to latent normals, for labels along the trees of
`label_tree.py`. Importing this package does not load Numba; fitting a warp may.
"""

from gpms.columns.encoding import EncodedCells, Encoding, encode

__all__ = ["EncodedCells", "Encoding", "encode"]
