"""Reads a file into a DataFrame. Start at `reading.py`.

`archives.py` unpacks a file, and `formats.py` tells its format. Text passes through `decoding.py` and
`delimited.py`, and a spreadsheet through `workbook.py`. Both give rows of text, among which `layout.py` and
`header.py` find the table. `fast_delimited.py` is a shortcut for long, ordinary text files. Each other format
has a module that gives a frame. Throughout, the argument `where` is how messages name the source, such as
"'sales.csv'".
"""
