"""Comparing columns by their values."""

import pandas as pd


def values(column):
    column = pd.Series(column)
    return column.astype(object).where(column.notna(), None).tolist()


def contents(frame):
    return {name: values(column) for name, column in frame.items()}
