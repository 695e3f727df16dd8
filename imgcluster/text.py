"""The bytes of a text file, as editors and spreadsheets save it."""

import codecs

from imgcluster.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
OFFICE_FILES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def decode_text(data: bytes, source: str) -> str:
    """Unicode by its byte-order mark. Other bytes are kept, as they are in file names."""
    if data.startswith(OFFICE_FILES):
        raise InputError(f"{source} is a spreadsheet workbook. Save it as CSV UTF-8.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeError:
        raise InputError(f"{source} is not valid {encoding} text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a")
