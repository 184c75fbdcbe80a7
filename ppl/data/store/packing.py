"""Serializes nested JSON values and numeric arrays, without pickle. docs/file-format.md has the layout."""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppl.errors import Error

_MAGIC = b"PPL1"
_PREFIX = struct.Struct("<4sI")  # the magic, and the CRC-32 of all that follows
_LENGTH = struct.Struct("<Q")
_NUMERIC_KINDS = "biufc"
_PLAIN = frozenset({type(None), bool, int, float, str})
MAX_DEPTH = 200  # of nesting; well within Python's recursion limit


def pack(value: Any) -> bytes:
    """Serialize a value as bytes that `unpack` can read. NumPy scalars become Python's."""
    arrays = bytearray()

    def outline(item: Any, depth: int) -> Any:
        if type(item) in _PLAIN:
            return item
        if depth > MAX_DEPTH:
            raise Error(f"Cannot save a value that contains itself or is nested over {MAX_DEPTH} deep.")
        if isinstance(item, np.ndarray) and not isinstance(item, np.ma.MaskedArray):
            if item.dtype.kind not in _NUMERIC_KINDS:
                raise Error(f"Cannot save an array of dtype {item.dtype}: only numeric arrays are saved.")
            offset = len(arrays)
            arrays.extend(item.tobytes())
            return {"$array": [item.dtype.str, item.shape, offset]}
        if isinstance(item, Mapping):
            return {_escape(key): outline(part, depth + 1) for key, part in item.items()}
        if isinstance(item, list | tuple):
            parts = [outline(part, depth + 1) for part in item]
            return parts if isinstance(item, list) else {"$tuple": parts}
        if isinstance(item, np.generic) and item.dtype.kind in "biuf":
            return float(item.item()) if item.dtype.kind == "f" else item.item()
        if isinstance(item, str | int | float):
            return item
        raise Error(
            f"Cannot save a value of type {type(item).__name__}: "
            "use numbers, text, None and numeric arrays, in dicts and lists."
        )

    text = json.dumps(outline(value, 0), separators=(",", ":")).encode("ascii")
    head = _LENGTH.pack(len(text)) + text
    return b"".join([_PREFIX.pack(_MAGIC, zlib.crc32(arrays, zlib.crc32(head))), head, arrays])


def unpack(packed: bytes) -> Any:
    """Return the value that was packed. Its arrays are writable, C-contiguous and share no memory."""
    try:
        return _unpack(memoryview(packed))
    except (ValueError, TypeError, OverflowError, RecursionError, SyntaxError, struct.error) as cause:
        raise Error(f"A saved value is damaged: {cause}.") from None


def _unpack(packed: memoryview) -> Any:
    body = packed[_PREFIX.size :]
    if _PREFIX.unpack_from(packed) != (_MAGIC, zlib.crc32(body)):
        raise ValueError("its checksum does not match")
    text_end = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    arrays = body[text_end:]

    def restore(item: dict[str, Any]) -> Any:
        if "$array" in item:
            name, shape, offset = item["$array"]
            dtype = np.dtype(name)
            if dtype.kind not in _NUMERIC_KINDS:
                raise ValueError(f"it has an array of dtype {dtype}")
            flat = np.frombuffer(arrays, dtype, math.prod(shape), offset)
            return flat.reshape(shape).astype(dtype.newbyteorder("="))
        if "$tuple" in item:
            return tuple(item["$tuple"])
        return {key.removeprefix("$"): part for key, part in item.items()}

    return json.loads(bytes(body[_LENGTH.size : text_end]), object_hook=restore)


def _escape(key: Any) -> str:
    if not isinstance(key, str):
        raise Error(f"Cannot save a dict with the key {key!r}: keys must be text.")
    return "$" + key if key.startswith("$") else key
