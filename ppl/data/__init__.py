"""Users' tables: reading files, guessing statistical types, encoding values as floats, and the database.

Start at `readers/reading.py` for files, at `codec.py` for the values that GPMs see, and at
`store/database.py` for what is saved.
"""

from ppl.data.codec import Codec
from ppl.data.readers.decoding import to_utf8
from ppl.data.readers.reading import read_table
from ppl.data.stattypes import Guess, guess_stattype
from ppl.data.store import name_lists
from ppl.data.store.database import Database, quote_name
from ppl.data.store.packing import pack, unpack
from ppl.data.store.storage import Store
from ppl.data.values.frames import storable
from ppl.data.values.labels import Label, to_label
from ppl.data.values.scalars import is_empty, to_python

__all__ = [
    "Codec",
    "Database",
    "Guess",
    "Label",
    "Store",
    "guess_stattype",
    "is_empty",
    "name_lists",
    "pack",
    "quote_name",
    "read_table",
    "storable",
    "to_label",
    "to_python",
    "to_utf8",
    "unpack",
]
