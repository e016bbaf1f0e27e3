"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import re

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY = re.compile(r"[\udc80-\udcff]")


def marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of mostly Latin UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2048]
    even, odd, pairs = head[::2].count(0), head[1::2].count(0), len(head) // 2
    if max(even, odd) > 0.7 * pairs and min(even, odd) < 0.05 * pairs:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, legacy: str = "cp1252") -> str:
    r"""The text of any bytes: Unicode where they are, otherwise in the `legacy` code page.

    >>> decode("Düzce".encode("utf-16")), decode(b"D\xfczce"), decode(b"\xef\xbb\xbfmag")
    ('Düzce', 'Düzce', 'mag')
    """
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace").lstrip("\ufeff")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    # An editor can leave a few letters of its code page in a file that is otherwise UTF-8.
    if len(_STRAY.findall(text, 0, 2**22)) * 2 > len(re.findall(r"[^\0-\x7f]", text[: 2**22])):
        return data.decode(legacy, "replace")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(legacy, "replace"), text)


def is_legacy(data: bytes) -> bool:
    """Whether the bytes are in a code page, which nothing in a file names."""
    if data.isascii() or marked_encoding(data):
        return False
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return True
    return False
