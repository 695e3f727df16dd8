"""Stand-ins for disks that this machine does not have."""

import builtins
import errno
import io
import os
import unicodedata
from pathlib import Path


def _key(name):
    return unicodedata.normalize("NFD", name).casefold()


def ignore_case(monkeypatch, top):
    """Below `top`, a name finds the entry that differs only in case or accents, as on a Mac."""
    listdir = os.listdir

    def spelled(path, whole=True):
        if not isinstance(path, str | Path) or top not in Path(path).parents:
            return path
        found, parts = top, Path(path).relative_to(top).parts
        for at, part in enumerate(parts, 1):
            try:
                names = listdir(found) if whole or at < len(parts) else []
            except OSError:
                names = []
            found /= next((name for name in names if _key(name) == _key(part)), part)
        return str(found)

    def on_first(function):
        return lambda path=".", *more, **keywords: function(spelled(path), *more, **keywords)

    def on_both(function):
        def call(old, new, *more, **keywords):
            respelling = spelled(old) == spelled(new)
            return function(spelled(old), spelled(new, not respelling), *more, **keywords)

        return call

    for name in "stat lstat open mkdir rmdir unlink scandir listdir readlink utime chmod".split():
        monkeypatch.setattr(os, name, on_first(getattr(os, name)))
    for name in ("rename", "replace", "link", "symlink"):
        monkeypatch.setattr(os, name, on_both(getattr(os, name)))
    for module in (builtins, io):
        monkeypatch.setattr(module, "open", on_first(module.open))


def refuse(monkeypatch, code, *functions):
    def refused(*_, **__):
        raise OSError(code, os.strerror(code))

    for name in functions:
        monkeypatch.setattr(os, name, refused, raising=False)


def as_a_share(monkeypatch):
    """It takes files, but no modes, flags, times, attributes or links."""
    refuse(monkeypatch, errno.EPERM, "chmod", "chflags", "utime", "setxattr", "link", "symlink")
    refuse(monkeypatch, errno.EINVAL, "fsync")


def as_windows(monkeypatch):
    r"""A link's target starts with \\?\, and a read-only file cannot be removed or replaced."""
    readlink, realpath = os.readlink, os.path.realpath

    def plainly(*arguments, **keywords):
        with monkeypatch.context() as patched:
            patched.setattr(os, "readlink", readlink)
            return realpath(*arguments, **keywords)

    def unless_read_only(function):
        def call(*paths, **keywords):
            if os.path.lexists(paths[-1]) and not os.lstat(paths[-1]).st_mode & 0o200:
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[-1]))
            return function(*paths, **keywords)

        return call

    monkeypatch.setattr(os, "readlink", lambda path: "\\\\?\\" + readlink(path))
    monkeypatch.setattr(os.path, "realpath", plainly)
    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, unless_read_only(getattr(os, name)))
