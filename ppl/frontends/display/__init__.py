"""Format results and users' names safely: as text for a terminal, as CSV or JSON, and as HTML.

`terminal.py` formats tables, `text.py` shortens names, and `markup.py` fills in the HTML templates.
"""
