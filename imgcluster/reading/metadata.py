"""EXIF, IPTC and XMP as sets of values, which do not depend on how a file lays them out.

What describes only the encoding is passed over. A block that cannot be parsed in full is one
opaque value, which only the same bytes match.
"""

import hashlib
import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO
from xml.etree import ElementTree

from PIL import ExifTags, Image, IptcImagePlugin
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

Fact = tuple[Any, ...]
"""What kind of value it is, and then the value."""

_ENCODING = """NewSubfileType SubfileType ImageWidth ImageLength BitsPerSample Compression
PhotometricInterpretation FillOrder StripOffsets Orientation SamplesPerPixel RowsPerStrip
StripByteCounts XResolution YResolution PlanarConfiguration T4Options T6Options ResolutionUnit
Software ProcessingSoftware Predictor ColorMap TileWidth TileLength TileOffsets TileByteCounts
ExtraSamples SampleFormat JPEGTables JpegIFOffset JpegIFByteCount YCbCrCoefficients
YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite InterColorProfile ExifVersion
ComponentsConfiguration CompressedBitsPerPixel FlashPixVersion ExifImageWidth
ExifImageHeight RelatedImageWidth RelatedImageLength""".split()
_PADDING, _MAKER_NOTE_OFFSET, _INTEROP_VERSION = 0xEA1C, 0xEA1D, 2
_SRGB, _ADOBE_RGB = 1, "R03"  # A camera marks its colour space with these, and no profile.
_TAGS_PASSED = {ExifTags.Base[name] for name in _ENCODING} | {_PADDING, _MAKER_NOTE_OFFSET}
_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo, ExifTags.IFD.Interop)
_SHAPE_NOTE = re.compile(r'\{"shape": \[[\d, ]*\]\}')  # tifffile's description of any array.
_NO_GROUP = 0  # Pillow cuts the tags of a group that it knows to their usual length.
_BIG_TIFF = 43

# The envelope's version and character set; the record's version, program and program version.
_IPTC_PASSED = {(1, 0), (1, 90), (2, 0), (2, 65), (2, 70)}
_IPTC_HEADER = 5
_IPTC_RESOURCE, _RESOLUTION_RESOURCE = 0x404, 0x3ED
# Resolution, JPEG quality, two kinds of thumbnail, the program's version and a hash of the IPTC.
_RESOURCES_PASSED = {_RESOLUTION_RESOURCE, 0x406, 0x409, 0x40C, 0x421, 0x425}
_RESOURCE_HEADER, _RESOLUTION_BYTES = 12, 16

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_XMP_PASSED = {
    f"{{http://ns.adobe.com/{space}/1.0/}}{name}"
    for space, names in {
        "tiff": [*_ENCODING, "NativeDigest"],
        "exif": [*_ENCODING, "NativeDigest", "ColorSpace", "PixelXDimension", "PixelYDimension"],
        "xap": ["CreatorTool", "Thumbnails"],
        "photoshop": ["ColorMode", "ICCProfile", "LegacyIPTCDigest"],
    }.items()
    for name in names
} | {"{http://purl.org/dc/elements/1.1/}format", f"{_RDF}about"}


def opaque(kind: str, data: bytes) -> Fact:
    return kind, hashlib.sha256(data).digest()


def exif_facts(data: bytes) -> set[Fact]:
    """With the place and the maker notes, but not the thumbnail."""

    def parsed() -> Iterator[Fact]:
        if block := data.removeprefix(b"Exif\0\0"):
            yield from Directories(io.BytesIO(block)).facts()

    return _or_opaque("EXIF", data, parsed)


def xmp_facts(data: bytes) -> set[Fact]:
    """Pillow's `getxmp` drops namespaces, so that two properties can hide each other."""

    def parsed() -> Iterator[Fact]:
        text = data.rstrip(b"\0").decode("utf-8-sig")
        if "<!DOCTYPE" in text:  # XMP has none, and its entities could fill the memory.
            raise ValueError("not XMP")
        root = ElementTree.fromstring(text)
        (rdf,) = [root] if root.tag == f"{_RDF}RDF" else root
        for name, value in (each for description in rdf for each in _properties(description)):
            if name not in _XMP_PASSED:
                # Each keyword is a value, so that a longer list holds a shorter one.
                in_bag = isinstance(value, tuple) and value[0] == f"{_RDF}Bag"
                yield from (("XMP", name, each) for each in (value[1:] if in_bag else [value]))

    return _or_opaque("XMP", data, parsed)


def photoshop_facts(source: Image.Image, data: bytes) -> set[Fact]:
    """`data` holds the resource blocks of `source`, and IPTC is one of them."""

    def parsed() -> Iterator[Fact]:
        n_bytes = 0
        for code, value in source.info["photoshop"].items():
            size = _RESOLUTION_BYTES if code == _RESOLUTION_RESOURCE else len(value)
            n_bytes += _RESOURCE_HEADER + size + size % 2
            if code == _IPTC_RESOURCE:
                yield from _iptc_facts(source, value)
            elif code not in _RESOURCES_PASSED:
                yield opaque(f"Photoshop {code}", value)
        _check_all_read(data, n_bytes)

    return _or_opaque("Photoshop", data, parsed)


def _iptc_facts(source: Any, data: bytes) -> set[Fact]:
    def parsed() -> Iterator[Fact]:
        n_bytes = 0
        for key, values in (IptcImagePlugin.getiptcinfo(source) or {}).items():
            for value in values if isinstance(values, list) else [values]:
                n_bytes += _IPTC_HEADER + len(value or b"")
                if value and key not in _IPTC_PASSED:
                    yield "IPTC", key, value
        _check_all_read(data, n_bytes)

    return _or_opaque("IPTC", data, parsed)


def _check_all_read(data: bytes, n_bytes: int) -> None:
    """Pillow stops without a word at what it does not know."""
    if data[n_bytes:].strip(b"\0"):
        raise ValueError("some of it was not read")


def _or_opaque(kind: str, data: bytes, parsed: Callable[[], Iterable[Fact]]) -> set[Fact]:
    try:
        return set(parsed())
    except Exception:  # Parsers raise nearly every kind of error on damaged data.
        return {opaque(kind, data)}


class Directories:
    """The tags of a TIFF file, or of an EXIF block, which is one. Any damage raises an error."""

    def __init__(self, file: BinaryIO, source: Image.Image | None = None) -> None:
        """`source` is the file as Pillow opened it, without which its IPTC is opaque."""
        self._source = source
        self._file, self.seek, self.tell = file, file.seek, file.tell
        self.end = 0
        """How far into the file the tags that were read reach."""
        self.seek(0)
        self._header = self.read(8)
        self._is_big = self._header[2] == _BIG_TIFF
        self._header += self.read(8 * self._is_big)

    def read(self, n_bytes: int) -> bytes:
        """For Pillow, which would only warn of a short read, and leave tags out."""
        if len(data := self._file.read(n_bytes)) < n_bytes:
            raise ValueError("a tag points past the end")
        self.end = max(self.end, self.tell())
        return data

    def facts(self, offset: int | None = None, group: int = _NO_GROUP) -> Iterator[Fact]:
        """Of the directory at `offset`, or the first, and of those that it points to."""
        tags = ImageFileDirectory_v2(self._header, group=_NO_GROUP)
        self.seek(start := offset or tags.next)
        order: Any = "little" if tags.prefix == b"II" else "big"
        n_tags = int.from_bytes(self.read(8 if self._is_big else 2), order)
        self.seek(start)
        tags.load(self)  # type: ignore[arg-type]
        if len(tags) != n_tags:
            raise ValueError("a tag is of no known type")
        for tag, value in tags.items():
            if tag in _DIRECTORIES:
                yield from self.facts(value, tag)
            elif tag == ExifTags.Base.XMLPacket:
                yield from xmp_facts(value.encode("latin-1") if isinstance(value, str) else value)
            elif tag == ExifTags.Base.IPTCNAA and self._source and not offset:
                numbers = isinstance(value, tuple)  # Photoshop writes it as numbers of 4 bytes.
                data = b"".join(each.to_bytes(4, order) for each in value) if numbers else value
                yield from _iptc_facts(self._source, data)
            elif not _is_encoding(group, tag, value):
                yield "EXIF", group, tag, _plain(value)


def _is_encoding(group: int, tag: int, value: Any) -> bool:
    if group == ExifTags.IFD.Interop and tag <= _INTEROP_VERSION:
        return value != _ADOBE_RGB
    if tag == ExifTags.Base.ColorSpace:
        return bool(value == _SRGB)
    return tag in _TAGS_PASSED or (isinstance(value, str) and bool(_SHAPE_NOTE.fullmatch(value)))


def _plain(value: Any) -> Any:
    """1/100 is 10/1000, padding is no text, and "not a number" must equal itself."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, IFDRational | float):
        return repr(float(value))
    return value.rstrip("\0 ") if isinstance(value, str) else value


def _properties(node: ElementTree.Element) -> list[tuple[str, Any]]:
    """RDF writes a property as an attribute or as an element."""
    found = [*node.attrib.items(), *((child.tag, _value(child)) for child in node)]
    return [(name, value) for name, value in found if name != f"{_RDF}parseType"]


def _value(node: ElementTree.Element) -> Any:
    """A text; a list, after its kind; or a structure, as the set of its properties."""
    if len(node) == 1 and not node.attrib and node[0].tag.startswith(_RDF):
        inner = node[0]
        is_list = not inner.attrib and all(child.tag == f"{_RDF}li" for child in inner)
        return (inner.tag, *map(_value, inner)) if is_list else _value(inner)
    text, properties = (node.text or "").strip(), _properties(node)
    return frozenset([*properties, ("", text)]) if properties else text
