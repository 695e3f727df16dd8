"""The page as one text, with its style and all of its modules inside."""

import base64
import posixpath
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

_HERE = Path(__file__).parent
_LIBRARIES = {"preact": "vendor/preact.mjs", "preact/hooks": "vendor/hooks.mjs"}
_RELATIVE_IMPORT = re.compile(r'(?<=\bfrom ")\.[^"]+')


def page_of(data: dict[str, Any], chunks: list[str], state: Any = None) -> Iterator[str]:
    """In pieces. `chunks` are previews, and `state` is what the route of that name answers."""
    licence = (_HERE / "vendor" / "LICENSE").read_text("utf-8")
    return _template().generate(
        data=data, chunks=chunks, state=state, imports=_imports(), licence=licence
    )


@cache
def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(_HERE / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html")


@cache
def _imports() -> dict[str, str]:
    """An import map. A module in a data address has no folder, so each goes by its whole name."""
    sources = {name: (_HERE / file).read_text("utf-8") for name, file in _LIBRARIES.items()}
    for file in sorted((_HERE / "scripts").rglob("*.js")):
        name = f"page/{file.relative_to(_HERE / 'scripts').as_posix()}"
        sources[name] = _with_whole_names(file.read_text("utf-8"), posixpath.dirname(name))
    return {name: _as_address(f"{x}\n//# sourceURL={name}") for name, x in sources.items()}


def _with_whole_names(source: str, folder: str) -> str:
    return _RELATIVE_IMPORT.sub(lambda path: posixpath.normpath(f"{folder}/{path[0]}"), source)


def _as_address(source: str) -> str:
    return f"data:text/javascript;base64,{base64.b64encode(source.encode()).decode()}"
