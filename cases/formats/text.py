"""The text of a file, however it was saved."""

import io
from pathlib import Path

from cases.errors import CaseError

MAX_BYTES = 100_000_000

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
# In each of these, ASCII's digits, signs, quotes, commas, semicolons and line ends are its own bytes. So a wrong guess
# among them garbles only names and comments.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5hkscs", "latin-1")
_DOS_END_OF_FILE = b"\x1a"
# The cells of a piece of a table then fit the processor's cache.
_PIECE = 2**15
_BINARY = "the file is binary, not the text of a case or a table"


def read_limited(path: Path, most_bytes: int = MAX_BYTES) -> bytes:
    if path.stat().st_size > most_bytes:
        raise CaseError(f"the file is larger than the limit of {most_bytes // 10**6} MB")
    return path.read_bytes()


def decode(content: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends. It may be empty."""
    return "".join(decoded_pieces(content))


def decoded_pieces(content: bytes) -> list[str]:
    """That text in pieces of whole lines, so that no step holds a second copy of it."""
    import chardet

    content = content.rstrip(_DOS_END_OF_FILE)
    encoding = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=(*_UNICODE, *_CODE_PAGES), no_match_encoding="latin-1"
    )["encoding"]
    if encoding is None:
        raise CaseError(_BINARY)
    file, pieces = io.TextIOWrapper(io.BytesIO(content), encoding, newline="\n"), []
    try:
        while piece := file.read(_PIECE) + file.readline():
            if "\0" in piece:
                raise CaseError(_BINARY)
            piece = piece.replace("\r\n", "\n")
            pieces.append(piece.replace("\r\n", "\n").replace("\r", "\n") if "\r" in piece else piece)
    except UnicodeError:
        raise CaseError(f"the file starts as {encoding.upper()} text, but is damaged; save it as UTF-8") from None
    return pieces
