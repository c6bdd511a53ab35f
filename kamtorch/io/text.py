"""Read a text file in the encoding that an editor or a spreadsheet chose for it."""

import codecs
import locale
import re
from contextlib import suppress
from pathlib import Path

from kamtorch.errors import KamtorchError

LARGEST_MIB = 16  # a larger file is audio or a log that was named by mistake
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    try:
        with path.open("rb") as file:
            content = file.read((LARGEST_MIB << 20) + 1)
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
    if len(content) > LARGEST_MIB << 20:
        raise KamtorchError(f"{path}: larger than {LARGEST_MIB} MiB, so not a list of regions")
    # Files that were joined have a byte-order mark in the middle; DOS ended a file with Ctrl-Z.
    text = re.sub("[\ufeff\u200b]", "", decode(content)).rstrip("\0\x1a")
    if re.search("[\0-\x08]", text):
        raise KamtorchError(f"{path}: not a text file; export the list as text or CSV")
    return re.sub(r"\r*\n|\r", "\n", text)


def decode(content: bytes) -> str:
    """Text in any of the encodings of `read_text`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    even, odd = content[::2].count(0), content[1::2].count(0)
    if abs(even - odd) > len(content) // 8:  # digits in UTF-16 are half zeros
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    return "".join(map(decode_line, content.splitlines(keepends=True)))


def decode_line(content: bytes) -> str:
    """Text in UTF-8 or a legacy code page."""
    # Times are the same in every code page, so a wrong guess can only garble a label's text.
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    return content.decode("latin-1")
