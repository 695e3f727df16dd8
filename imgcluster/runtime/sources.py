"""The source files that a module's compiled code can depend on."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^ *from (imgcluster[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def files_behind(*modules: str) -> set[Path]:
    """These modules' files, and all of the package that they import, however indirectly."""
    found, waiting = set[Path](), [_file_of(module) for module in modules]
    while waiting:
        if (file := waiting.pop()) not in found and file.is_file():
            found.add(file)
            waiting += _imported_by(file)
    return found


def digest_of_sources(*modules: str) -> str:
    texts = map(_text_of, sorted(files_behind(*modules)))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def _imported_by(file: Path) -> list[Path]:
    """An imported name may be a module too."""
    modules = []
    for module, names in _IMPORT.findall(_text_of(file)):
        modules += [module, *(b"%b.%b" % (module, name) for name in re.findall(rb"\w+", names))]
    return [_file_of(module.decode()) for module in modules]


def _file_of(module: str) -> Path:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py")


@cache
def _text_of(file: Path) -> bytes:
    return file.read_bytes()
