"""Tells a file's format from its first bytes, and loads the library that reads it."""

import importlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from types import ModuleType

from ppl.errors import Error

_HEAD_BYTES = 1024


class Format(StrEnum):
    """The formats of files. Each value is what messages call it."""

    TEXT = "text"
    JSON = "JSON"
    GZIP = "gzip"
    BZIP2 = "bz2"
    XZ = "xz"
    ZIP = "zip"  # which xlsx and ods files are too
    XLSX = "xlsx"
    ODS = "ods"
    XLS = "xls"
    TAR = "tar"
    PARQUET = "Parquet"
    FEATHER = "Feather"
    STATA = "Stata"
    SPSS = "SPSS"
    SAS = "SAS"
    XPORT = "SAS transport"
    R = "R"


_SIGNATURES = {
    Format.GZIP: rb"\x1f\x8b",
    Format.BZIP2: rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    Format.XZ: rb"\xfd7zXZ\0",
    Format.ZIP: rb"PK(\x03\x04|\x05\x06)",
    Format.XLS: rb"\xd0\xcf\x11\xe0",
    Format.TAR: rb".{257}ustar(\x0000|  \0)",
    Format.PARQUET: rb"PAR1\x15",
    Format.FEATHER: rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff..\0\0",
    Format.STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    Format.SPSS: rb"\$FL[23]",
    Format.SAS: rb"\0{12}\xc2\xea\x81\x60",
    Format.XPORT: rb"HEADER RECORD\*{7}LIB",
    Format.R: rb"(RD[XAB][23]\n)?(X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)",
    Format.JSON: rb'(\xef\xbb\xbf)?\s*(\[\s*(\{|\[\s*["\d\[-]|\]\s*$)|\{\s*")',
}


def format_of(path: Path) -> Format:
    """Return the format whose signature the file starts with, or else TEXT."""
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), Format.TEXT)


def library(name: str, where: str) -> ModuleType:
    """Import a library of the extra `formats`, or raise an Error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Error(
            f"{where} is read with {name.partition('.')[0]}, which is not installed. "
            "Install it with: pip install 'cmi-ppl[formats]'"
        ) from None


def damaged(where: str, kind: Format, cause: object) -> Error:
    """Return the error for a file that has a format's signature, but cannot be read as one."""
    detail = (str(cause).splitlines() or [type(cause).__name__])[0][:200].rstrip(".")
    return Error(f"{where} is a damaged or incomplete {kind} file: {detail}.")


@contextmanager
def reading_as(kind: Format, where: str) -> Iterator[None]:
    """Turn whatever a library raises into `damaged`, and silence its warnings about what holds no values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (Error, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as cause:  # a panic in Rust is not an Exception, and a wrong length exhausts memory
        raise damaged(where, kind, cause) from None
