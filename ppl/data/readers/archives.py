"""Unpacks a compressed file or a zip archive into a temporary file."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from ppl.data.readers.formats import Format, format_of, reading_as
from ppl.data.values.options import check_bytes
from ppl.errors import Concern, Error, Remedy, suggest, warn

_OPENERS: dict[Format, Callable[[BinaryIO], Any]] = {
    Format.GZIP: gzip.open,
    Format.BZIP2: bz2.open,
    Format.XZ: lzma.open,
}
_BLOCK_BYTES = 1 << 22
_MAX_LAYERS = 2  # such as a gzipped file in a zip archive
# Tables shrink tenfold, and very sparse ones a hundredfold. Past this size, a greater ratio is refused.
_MAX_RATIO, _SIZE_AT_ANY_RATIO = 1000, 1 << 27


@contextmanager
def unpacked(path: Path, where: str, member: str | None) -> Iterator[tuple[Path, Format]]:
    """Yield a regular file with the content of `path`, less any compression, and the format of that."""
    with ExitStack() as stack:

        def new_file() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ppl-"))) / "table"

        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                _copy(stream, path := new_file(), where, None)
        took_member = False
        for layer in range(_MAX_LAYERS + 1):
            kind = _kind_of_zip(path, where) if (kind := format_of(path)) is Format.ZIP else kind
            if kind not in (*_OPENERS, Format.ZIP, Format.TAR):
                break
            if kind is Format.TAR or layer == _MAX_LAYERS:
                raise Error(f"{where} is a tar archive, or holds archives in archives. Unpack it first.")
            with ExitStack() as opened:
                if kind is Format.ZIP:  # which states its sizes
                    stream = opened.enter_context(_member(path, where, None if took_member else member))
                    packed, took_member = None, True
                else:
                    packed = opened.enter_context(path.open("rb"))
                    stream = opened.enter_context(_OPENERS[kind](packed))
                with reading_as(kind, where):
                    _copy(stream, path := new_file(), where, packed)
        if member is not None and not took_member:
            raise Error(f"{where} is not a kind of table that takes the option member. Leave it out.")
        yield path, kind


def _kind_of_zip(path: Path, where: str) -> Format:
    with reading_as(Format.ZIP, where), zipfile.ZipFile(path) as archive:
        names, size = set(archive.namelist()), sum(one.file_size for one in archive.infolist())
    if "[Content_Types].xml" not in names and not {"mimetype", "content.xml"} <= names:
        return Format.ZIP
    _check_unpacked(where, size, path.stat().st_size)
    return Format.ODS if "content.xml" in names else Format.XLSX


@contextmanager
def _member(path: Path, where: str, wanted: str | None) -> Iterator[Any]:
    """Open the wanted file of a zip archive, or else its largest that does not describe the others."""
    with zipfile.ZipFile(path) as archive:
        files = [one for one in archive.infolist() if not one.is_dir() and not _is_hidden(one.filename)]
        files.sort(key=lambda one: (_is_documentation(one.filename), -one.file_size))
        if not files:
            raise Error(f"{where} is an empty zip archive.")
        if wanted is not None:
            named = [one for one in files if wanted in (one.filename, PurePosixPath(one.filename).name)]
            if not named:
                raise Error(
                    f"{where} has no file {wanted!r}.{suggest(wanted, [one.filename for one in files])}"
                )
            files = [min(named, key=lambda one: len(one.filename))]
        chosen, *others = files
        _check_unpacked(where, chosen.file_size, path.stat().st_size)
        if chosen.flag_bits & 1:
            raise Error(f"{where} is protected by a password. Unpack it first.")
        if others and not _is_documentation(others[0].filename):
            warn(
                Concern(
                    f"Read {chosen.filename!r} of {where}. For another, ",
                    Remedy.option("member", others[0].filename),
                )
            )
        with reading_as(Format.ZIP, where):
            stream = archive.open(chosen)
        with stream:
            yield stream


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def _is_documentation(name: str) -> bool:
    own = PurePosixPath(name).name.casefold()
    words = ("metadata", "readme", "license", "codebook", "table-notes")
    return own.endswith((".pdf", ".doc", ".docx", ".html", ".md", ".xml")) or any(one in own for one in words)


def _copy(stream: Any, target: Path, where: str, packed: BinaryIO | None) -> None:
    """Write a stream to a file. Comparing it with what has been read of `packed` stops a bomb early."""
    with target.open("wb") as file:
        while block := stream.read(_BLOCK_BYTES):
            _check_unpacked(where, file.tell() + len(block), packed.tell() if packed else None)
            try:
                file.write(block)
            except OSError as cause:
                raise Error(f"Cannot unpack {where} in the temporary folder: {cause.strerror}.") from None


def _check_unpacked(where: str, size: int, packed_size: int | None) -> None:
    check_bytes(where, size)
    if packed_size is not None and size > max(_SIZE_AT_ANY_RATIO, _MAX_RATIO * packed_size):
        raise Error(
            f"{where} unpacks to more than {_MAX_RATIO:,} times its size, which is the limit. If you trust "
            "it, unpack it first."
        )
