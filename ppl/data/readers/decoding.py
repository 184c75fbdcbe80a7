"""Detects the encoding of a text file, and converts its bytes to normalized UTF-8."""

import codecs
import re
import unicodedata

from ppl.errors import Error, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030"]
_INVISIBLE = "\0\x1a\ufeff\u200b\u200e\u200f"
_SAMPLE_BYTES = 1 << 16
# With fewer non-ASCII bytes than this, only cp1252 is considered. Like the shares in `_guess_code_page`, it
# is a judgment with no tuning recorded: a word or two cannot tell code pages apart.
_MIN_BYTES_TO_GUESS_FROM = 12
# Read as cp1252, other alphabets give runs of accents, and Polish or Turkish give these signs in words.
_OTHER_CODE_PAGE = re.compile(r"[^\0-\x7f]{3,}|(?<=[a-zA-Z])[³¹¾ðýþ]+(?=[a-z])|[£Ýþ](?=[a-z])")
# What is more likely a damaged byte than Western text: a rare character, or a capital inside a word.
_DAMAGE = re.compile(
    r"[^\0-\x7fÀ-ÖØ-ÜßŒœŠšŽžà-öø-ü€£¥¢°±²³µ·×½¼¾©®™§«»¡¿ªº´‘’“”„–—…•‰\xa0]|[a-z][À-ÖØ-Ü]|Ã(?![A-Z])"
)


def to_utf8(data: bytes, where: str, encoding: str | None) -> bytes:
    """Convert a file's bytes to UTF-8, normalized by `normalize_text`.

    Without an `encoding` it is detected, with a warning if it is a guess and an Error if there is no
    telling.
    """
    encoding = encoding or _marked_encoding(data)
    if not encoding and b"\0" in data and re.search(rb"[\x01-\x08]", data[:_SAMPLE_BYTES]):
        raise Error(f"{where} is not a table in a format that can be read, or its start is damaged.")
    if not encoding and data.isascii():
        return data.translate(None, _INVISIBLE.encode("ascii", "ignore"))
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as cause:
        line = 1 + len(re.findall("\r\n?|\n", cause.object[: cause.start].decode(cause.encoding, "replace")))
        fault = (
            f"{where} has the byte 0x{cause.object[cause.start]:02X} on line {line}, "
            f"which is not {(encoding or 'utf-8').upper()}."
        )
        code_page = None if encoding else _guess_code_page(data)
        if code_page is None:
            raise Error(
                f"{fault} Correct that line, or if the whole file is in another encoding, "
                "pass the option encoding, such as encoding='cp1252'."
            ) from None
        text = data.decode(code_page)
        example = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text.split("\n", line)[:line][-1][:10_000])
        warn(
            f"{fault} The file was read as {code_page}{f', which gives {example[0]!r}' if example else ''}. "
            f"Pass the option encoding='{code_page}' to confirm that, or name another encoding."
        )
    return normalize_text(text).encode("utf-8", "replace")


def normalize_text(text: str) -> str:
    """Make text that looks the same compare equal: composed (NFC), with plain spaces, nothing invisible."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text.replace("\xa0", " "))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark has a zero in every other byte of its digits and delimiters.
    even, odd = data[:1000:2], data[1:1000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _guess_code_page(data: bytes) -> str | None:
    """Guess the code page of a file that is not UTF-8. Return None for damaged UTF-8, or if it is unclear."""
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    high_bytes = len(sample) - len(sample.decode("ascii", "ignore"))
    bad_bytes = len(sample) - len(sample.decode("utf-8", "ignore").encode())
    western = sample.decode("cp1252", "replace")
    is_western = sum(map(len, _OTHER_CODE_PAGE.findall(western))) < high_bytes / 10
    if high_bytes < _MIN_BYTES_TO_GUESS_FROM:
        return "cp1252" if is_western and bad_bytes == high_bytes and not _DAMAGE.search(western) else None
    if bad_bytes < high_bytes / 4:  # Asian code pages form valid UTF-8 by chance, but far from always
        return None
    if is_western and bad_bytes > 0.9 * high_bytes:
        # The library is no judge of a few accents in Latin text.
        return _first_that_decodes(sample, ["cp1252", "latin-1"])
    import charset_normalizer

    cells = dict.fromkeys(
        cell for cell in re.split(rb'[,;\t\n"]', sample[:_SAMPLE_BYTES]) if not cell.isascii()
    )
    words = b" ".join(list(cells)[: -1 if len(sample) > _SAMPLE_BYTES and len(cells) > 1 else None])
    matches = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    return _first_that_decodes(sample, [match.encoding for match in matches])


def _first_that_decodes(sample: bytes, encodings: list[str]) -> str | None:
    return next((name for name in encodings if "\ufffd" not in sample.decode(name, "replace")), None)
