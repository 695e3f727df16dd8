"""The one rule by which a file is a spare copy: another holds all of its pixels and metadata."""

from imgcluster.reading.decode import digest_of


def file_holds_all_of(kept: str, copy: str) -> bool:
    """For two paths. False if either cannot be read."""
    try:
        return digest_of(kept) == digest_of(copy)
    except OSError:
        return False
