"""The edits of a review, for undo and redo.

An export makes a new result, which numbers its images anew. So an edit remembers its pictures.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from imgcluster.errors import InputError
from imgcluster.review.view import Edit, Picture, View


class _Change(NamedTuple):
    part: str
    """A field of `Edit`."""
    picture: Picture
    name: str
    """That of a denial."""
    before: Any
    after: Any


class _Entry(NamedTuple):
    id: str
    what: str
    changes: list[_Change]

    @property
    def reversed(self) -> "_Entry":
        changes = [x._replace(before=x.after, after=x.before) for x in self.changes]
        return self._replace(changes=changes)


@dataclass
class History:
    """Whoever calls it holds the session's lock."""

    _done: list[_Entry] = field(default_factory=list)
    _undone: list[_Entry] = field(default_factory=list)
    _stored: set[str] = field(default_factory=set)

    def ends(self) -> dict[str, Any]:
        """The id and the words of the edit that undo would take back, and the same for redo."""
        stacks = {"undo": self._done, "redo": self._undone}
        return {way: stack[-1][:2] if stack else None for way, stack in stacks.items()}

    def store(self, view: View, id_: str, what: str, edit: Edit) -> None:
        """A page that was reloaded may send an edit again, which then does nothing."""
        if id_ in self._stored:
            return
        before, after = view.store(edit)
        changes = [
            _Change(part, view.picture(image), name, old, getattr(after, part)[key])
            for part, values in before._asdict().items()
            for key, old in values.items()
            for image, name in [key if isinstance(key, tuple) else (key, "")]
            if old != getattr(after, part)[key]
        ]
        self._stored.add(id_)
        if changes:
            self._done.append(_Entry(id_, what, changes))
            self._undone.clear()

    def turn(self, view: View, way: str, id_: str) -> int:
        """Undo or redo. Returns for how many pictures it cannot, since they have changed since."""
        stack, other = (self._done, self._undone) if way == "undo" else (self._undone, self._done)
        if not stack or stack[-1].id != id_:
            raise InputError(f"Another tab has made an edit since. Look at what {way} does now.")
        entry, edit, left = stack[-1].reversed, Edit({}, {}, {}), set()
        now = view.said()
        for part, picture, name, before, after in entry.changes:
            image = view.image_showing(picture)
            key = (image, name) if name else image
            if image is not None and now(part, key) == before:
                getattr(edit, part)[key] = after
            else:
                left.add(picture)
        view.store(edit, is_undo=way == "undo")
        stack.pop()
        other.append(entry)
        return len(left)
