"""The text of a file, however it was saved."""

import codecs
from pathlib import Path

from cases.errors import CaseError

MAX_BYTES = 100_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_limited(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise CaseError(f"the file is larger than the limit of {MAX_BYTES // 10**6} MB")
    return path.read_bytes()


def decode(content: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with plain line ends."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) / 4 and 0 in (head[::2].count(0), head[1::2].count(0)):
        encoding = "utf-16-be" if head[::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise CaseError(f"the file starts as {encoding.upper()} text, but is damaged") from None
        # The code page only matters inside names and comments.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise CaseError("the file is binary, not the text of a case or a table")
    if not text.strip():
        raise CaseError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
