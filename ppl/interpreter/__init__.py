"""Runs statements: resolves names, evaluates model terms in batches and leaves the rest to SQL."""
