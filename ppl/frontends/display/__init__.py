"""Formats results and users' names safely: as text for a terminal, as CSV or JSON, and as HTML."""
