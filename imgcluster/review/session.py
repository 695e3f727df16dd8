"""What a review holds between requests: its output folder, and the results that pages show."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from imgcluster.errors import InputError
from imgcluster.export.manifest import last_options
from imgcluster.export.placing import export
from imgcluster.grouping.findings import Findings
from imgcluster.reading.names import printable
from imgcluster.result import Result
from imgcluster.review.view import View
from imgcluster.store import keys
from imgcluster.store.folder import CHOSEN_LEVEL, PRIVATE, stale_views
from imgcluster.store.formats import FILE_NAME

# Clusters the folder again with its own options, and this many clusters if that is not None.
Recluster = Callable[[int | None], Findings]

_VIEWS_HELD = 3  # A tab may still show a result that a nightly run has replaced.


class Session:
    def __init__(self, out: Path, recluster: Recluster, destination: Path | None) -> None:
        self._out, self._recluster, self._destination = out, recluster, destination
        self._views: dict[str, View] = {}
        self._stamp = ""
        self.lock, self.finished = threading.RLock(), threading.Event()
        self._latest = self.current()

    def is_stale(self, view: View) -> bool:
        return view is not self._latest or keys.file(str(self._out / FILE_NAME)) != self._stamp

    def current(self) -> View:
        """The view of the result that is in the folder now."""
        with self.lock:
            if (stamp := keys.file(str(self._out / FILE_NAME))) != self._stamp or not self._views:
                result = Result.load(self._out)
                result.require_model()
                live = {"export": self._destination and printable(str(self._destination))}
                self._latest, self._stamp = View(self._out, result, live), stamp
                views = [*self._views.values(), self._latest][-_VIEWS_HELD:]
                self._views = {view.id: view for view in views}
            return self._latest

    def view(self, name: str) -> View:
        if name not in self._views:
            raise InputError("This page shows an old result. Reload it.")
        return self._views[name]

    def leave(self) -> Findings | None:
        """Bring the folder up to date, unless the result was only looked at."""
        with self.lock:
            edited = any(view.table.was_edited for view in self._views.values())
            view = self._latest
            view.table.refresh()
            cut_short = stale_views(self._out) or not view.table.is_in_result
            if edited or cut_short or view.level != view.result.chosen:
                return self._bring_up_to_date()
            return None

    def _bring_up_to_date(self) -> Findings:
        """Write what `cluster` would. A level that was chosen on the page is asked for by its k."""
        view = self._latest
        view.table.refresh()
        view.table.secure()
        if view.level == view.result.chosen:
            return self._recluster(None)
        result = self._recluster(k := view.n_clusters())
        (self._out / PRIVATE / CHOSEN_LEVEL).write_text(str(k))
        return result

    def export(self) -> dict[str, Any]:
        if not (destination := self._destination):
            raise InputError("To export from here, start the review with --export DEST.")
        with self.lock:
            result = self._bring_up_to_date()
            plan = export(result, self._out, destination, last_options(destination))
        left = plan.spared | dict.fromkeys(plan.failed, "it has changed, and was not exported")
        return plan.counts | {
            "left": [[printable(str(file)), why] for file, why in left.items()],
            "notes": list(map(printable, [*result.notes, *plan.notes])),
        }
