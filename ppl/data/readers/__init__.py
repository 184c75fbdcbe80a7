"""Reads a file into a DataFrame. Start at `reading.py`.

Text passes through `decoding.py` and `delimited.py`, and a spreadsheet through `workbook.py`. Both give
rows of text, among which `layout.py` and `header.py` find the table. Throughout, the argument `where` is
how messages name the source, such as "'sales.csv'".
"""
