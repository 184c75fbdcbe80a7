"""Fitting and every derived query, written once against the GPM contract."""
