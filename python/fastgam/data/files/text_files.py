"""Opens text files as people save them: compressed or not, in the encoding that their first bytes show."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from typing import Any, TextIO, TypeAlias

from fastgam.errors import DataError

PathLike: TypeAlias = str | os.PathLike[str]

# How R, pandas, spreadsheets, databases, SAS and Stata write a missing number.
MISSING_NUMBERS = frozenset(("", "NA", "NaN", "nan", "<NA>", "N/A", "n/a", "#N/A", "NULL", "null", "."))

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BYTE_ORDER_MARKS = {  # UTF-32's comes first, since it starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class NotTextError(DataError):
    """A file that was to be read as text is in a binary format."""


def _marked_encoding(path: PathLike, start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or that the zeros in UTF-16's Latin letters do."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start and not start.startswith((b"PK\x03\x04", b"\x28\xb5\x2f\xfd")):  # zip, Zstandard
        return None
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd else "utf-16-be"
    raise NotTextError(f"{path} is not a text file. Save it as text, or check that it is the right file.")


@contextlib.contextmanager
def open_text(path: PathLike, unmarked: str = "utf-8", errors: str = "strict") -> Iterator[TextIO]:
    """The file's text, with its line ends unified. `unmarked` is the encoding of a file that shows none."""
    try:
        with contextlib.ExitStack() as stack:
            stream: Any = stack.enter_context(open(os.path.expanduser(path), "rb"))
            start = stream.peek(8)
            for signature, decompress in _DECOMPRESSORS.items():
                if start.startswith(signature):
                    stream = stack.enter_context(decompress(stream))
            encoding = _marked_encoding(path, stream.peek(512)[:512]) or unmarked
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path} cannot be read: {reason}. Check its name, and that it is whole.") from error
