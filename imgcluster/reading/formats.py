"""Which files are images: by suffix, or else by their first bytes."""

import os
import re

IMAGE_SUFFIXES = tuple(
    """.jpg .jpeg .jpe .jfif .mpo .png .apng .webp .avif .gif .tif .tiff .bmp .pbm .pgm .ppm .pnm
    .heic .heif .jp2 .j2k .jpf .jpx .tga""".split()
)

# Never opened. Camera RAW looks like TIFF from the outside, and a .thm sidecar is a JPEG.
OTHER_SUFFIXES = frozenset(
    """.3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .k25 .kdc .mef .mos .mrw .nef .nrw .orf .pef
    .raf .raw .rw2 .rwl .sr2 .srf .srw .x3f .thm .lrv .dcm .dicom .svs .pdf .psd .svg .mp4 .mov
    .avi .mkv .m4v .webm .mts .wmv .zip .tar .gz .tgz .7z .rar .xmp .aae .json .xml .txt .csv .npy
    .npz .html .db .ini""".split()
)

TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")
HEADER_BYTES = 64

_SIGNATURES = re.compile(
    rb"\xff\xd8\xff|\x89PNG\r\n|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0|P[4-6]\s+[#\d]"
    rb"|....jP  \r\n|\xff\x4f\xff\x51|....ftyp(?:avi[fs]|%b)|%b"
    % (b"|".join(HEIC_BRANDS), b"|".join(map(re.escape, TIFF_STARTS))),
    re.DOTALL,
)


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def is_image(path: str) -> bool:
    """Whether to read a regular file. One that cannot be opened is read, to name the cause."""
    suffix = suffix_of(path)
    if suffix in IMAGE_SUFFIXES or suffix in OTHER_SUFFIXES:
        return suffix in IMAGE_SUFFIXES
    try:
        with open(path, "rb") as file:
            return bool(_SIGNATURES.match(file.read(HEADER_BYTES)))
    except OSError:
        return True
