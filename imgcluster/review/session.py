"""What a review holds between requests: its output folder, and the results that pages show."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from imgcluster.errors import InputError
from imgcluster.export.manifest import last_options
from imgcluster.export.placing import export
from imgcluster.grouping.findings import Findings
from imgcluster.reading.names import printable
from imgcluster.result import Result
from imgcluster.review.history import History
from imgcluster.review.view import View
from imgcluster.store import formats, keys
from imgcluster.store.folder import CHOSEN_LEVEL, PRIVATE, stale_views

# Clusters the folder again with its own options, and this many clusters if that is not None.
Recluster = Callable[[int | None], Findings]

_VIEWS_HELD = 3  # A tab may still show a result that a nightly run has replaced.


class OldResultError(InputError):
    """The page's numbers mean nothing any more, so asking again will not help."""


class Session:
    """`lock` is held for an edit. No edit and no question waits for an export."""

    def __init__(self, out: Path, recluster: Recluster, destination: Path | None) -> None:
        self._out, self._recluster, self._destination = out, recluster, destination
        self.destination = destination and printable(str(destination))
        self._views: dict[str, View] = {}
        self._stamp = ""
        self.lock, self._writing = threading.RLock(), threading.Lock()
        self.finished, self.history = threading.Event(), History()
        self.exporting: dict[str, Any] = {"number": 0, "running": False}
        """The last export and what came of it, for a page that was reloaded meanwhile."""
        self._latest = self.current()

    def _stamp_now(self) -> str:
        return keys.file(str(self._out / formats.FILE_NAME))

    def is_stale(self, view: View) -> bool:
        return view is not self._latest or self._stamp_now() != self._stamp

    def current(self) -> View:
        """The view of the result that is in the folder now."""
        with self.lock:
            if (stamp := self._stamp_now()) != self._stamp or not self._views:
                result = Result.of(formats.load(self._out, mapped=True))
                result.require_model()
                self._latest, self._stamp = View(self._out, result), stamp
                views = [*self._views.values(), self._latest][-_VIEWS_HELD:]
                self._views = {view.id: view for view in views}
            return self._latest

    def view(self, name: str) -> View:
        if name not in self._views:
            raise OldResultError("This page shows an old result. Reload it.")
        return self._views[name]

    def leave(self) -> Findings | None:
        """Bring the folder up to date, unless the result was only looked at."""
        with self._writing, self.lock:
            edited = any(view.table.was_edited for view in self._views.values())
            view = self._latest
            view.table.refresh()
            cut_short = stale_views(self._out) or not view.table.is_in_result
            if edited or cut_short or view.level != view.result.chosen:
                return self._bring_up_to_date()
            return None

    def _bring_up_to_date(self) -> Findings:
        """Write what `cluster` would. A level that was chosen on the page is asked for by its k."""
        with self.lock:
            view = self._latest
            view.table.refresh()
            view.table.secure()
            known = view.table.known
        k = None if view.level == view.result.chosen else view.n_clusters()
        result = self._recluster(k)
        if k:
            (self._out / PRIVATE / CHOSEN_LEVEL).write_text(str(k))
        return replace(result, notes=[*result.notes, *view.notes_on_rejections(known, result)])

    def export(self) -> dict[str, Any]:
        if not (destination := self._destination):
            raise InputError("To export from here, start the review with --export DEST.")
        with self._writing:
            number, outcome = self.exporting["number"] + 1, {}
            self.exporting = {"number": number, "running": True}
            try:
                outcome["done"] = self._export(destination)
            except Exception as error:
                outcome["error"] = {"message": printable(str(error))}
                raise
            finally:
                self.exporting = {"number": number, "running": False, **outcome}
        return outcome["done"]

    def _export(self, destination: Path) -> dict[str, Any]:
        ends = self.history.ends()
        result = self._bring_up_to_date()
        plan = export(result, self._out, destination, last_options(destination))
        left = plan.spared | dict.fromkeys(plan.failed, "it has changed, and was not exported")
        notes = [*result.notes, *plan.notes]
        if self.history.ends() != ends:
            notes.append("You made edits while this export ran. To bring them in, export again.")
        return plan.counts | {
            "left": [[printable(str(file)), why] for file, why in left.items()],
            "notes": list(map(printable, notes)),
        }
