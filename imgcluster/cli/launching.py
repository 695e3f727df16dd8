"""Opening a browser, and keeping the secret address off its command line, which all can read."""

import html
import os
import stat
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAGE = """<!doctype html>
<meta charset="utf-8"><meta http-equiv="refresh" content="0; url={0}">
<title>imgcluster</title><a href="{0}">Open the review</a>
"""


@contextmanager
def browser_at(address: str, folder: Path) -> Iterator[None]:
    """The browser gets a file that leads there, and that only this user can read.

    It lies in `folder` if it can, since a browser from Snap or Flatpak has its own temporary one.
    """
    file = _private_file(folder) or _private_file(None)
    try:
        if file:
            with suppress(OSError):  # The address has been printed too.
                file.write_text(_PAGE.format(html.escape(address)), "utf-8")
                threading.Thread(target=webbrowser.open, args=(file.as_uri(),), daemon=True).start()
        yield
    finally:
        if file:
            file.unlink(missing_ok=True)


def _private_file(folder: Path | None) -> Path | None:
    """None on a disk that takes no modes. On Windows, the temporary folder is private."""
    with suppress(OSError):
        handle, name = tempfile.mkstemp(".html", "review-", folder)
        os.close(handle)
        is_open_to_others = os.stat(name).st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        if folder is None or not is_open_to_others:
            return Path(name)
        os.unlink(name)
    return None
