"""What a path leads to, on disks that ignore case or accents, and through links. It only reads."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path

from imgcluster.reading.decode import digest_of

_MOST_LINKS = 40  # Linux's own limit.


def folded(name: str) -> str:
    """Equal for two names that some disk takes for one."""
    return unicodedata.normalize("NFD", name).casefold()


def hash_of(path: Path) -> str:
    """Empty for what is no file, or cannot be read."""
    with suppress(OSError):
        return digest_of(str(path)).hex() if path.is_file() else ""
    return ""


def size_and_time(path: Path) -> list[int]:
    with suppress(OSError):
        status = path.lstat()
        return [status.st_size, status.st_mtime_ns]
    return []


def link_target(link: Path) -> Path:
    r"""As it was given when the link was made. Windows puts \\?\ in front."""
    target = os.readlink(link)
    if target.startswith("\\\\?\\UNC\\"):
        return Path("\\\\" + target.removeprefix("\\\\?\\UNC\\"))
    return link.parent / target.removeprefix("\\\\?\\")


def with_links_followed(path: Path) -> list[Path]:
    """The path, each link that it leads through, and the file at the end."""
    chain = [path]
    while os.path.islink(chain[-1]) and len(chain) <= _MOST_LINKS:
        chain.append(link_target(chain[-1]))
    return chain


def is_same_file(a: Path, b: Path) -> bool:
    """Some shares give every file the number 0, which says nothing."""
    with suppress(OSError):
        status = a.stat()
        return bool(status.st_ino) and os.path.samestat(status, b.stat())
    return False
