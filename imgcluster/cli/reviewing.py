"""The review command: serve until the user leaves, and then write what `cluster` would."""

import os
import signal
import stat
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from imgcluster.cli.jobs import Job
from imgcluster.cli.launching import browser_at
from imgcluster.cli.terminal import say, show_progress, summarise, warn_of_names
from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.names.missing import path_of
from imgcluster.options import CommandOptions
from imgcluster.output.rerun import quoted, rerun_words
from imgcluster.result import Result
from imgcluster.review import server
from imgcluster.review.session import Session
from imgcluster.store.folder import KNOWN, PRIVATE, require_unedited

_POLL_SECONDS = 0.2
_HANG_UPS = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def review(
    out: str, port: int, no_browser: bool, export: str | None, cluster: click.Command
) -> None:
    """`cluster` is that command, which reads the words that a result has kept."""
    folder = Path(os.path.abspath(out))
    require_unedited(folder)
    destination = Path(os.path.abspath(export)) if export else None
    session = Session(folder, partial(_recluster, cluster, folder), destination)
    address = server.start(session, port)
    _end_on_signals(session.finished)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        say(address)
        sys.stdout.flush()
        say(f"Edits go into {Path(out, KNOWN)}. To leave, press Finish, or Ctrl-C here.", err=True)
        if not no_browser:
            stack.enter_context(browser_at(address, folder / PRIVATE))
        while not session.finished.is_set():  # `wait` holds a lock that a signal's handler needs.
            time.sleep(_POLL_SECONDS)
    session.finished.set()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    show_progress()
    if result := session.leave():
        summarise(result, Path(out))
    else:
        chose = session.history.ends()["undo"]
        say("Your choices are stored." if chose else f"Nothing was edited, so {out} is as it was.")
        warn_of_names(out, session.current().result)


def _end_on_signals(finished: threading.Event) -> None:
    """A closing terminal sends its signal twice, and the second must not stop the writing."""

    def hang_up(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (1, 2):  # Writing to a terminal or a pipe that has gone would fail.
            if not stat.S_ISREG(os.fstat(stream).st_mode):
                os.dup2(nowhere, stream)
        finished.set()

    signal.signal(signal.SIGTERM, lambda *_: finished.set())
    for number in _HANG_UPS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # As nohup leaves it.
            signal.signal(number, hang_up)


def _recluster(cluster: click.Command, out: Path, n_clusters: int | None) -> Findings:
    """Run the command that made the result again, once no other run is writing to the folder."""
    result = Result.load(out)
    arguments = cluster.make_context("cluster", rerun_words(result, out)[2:]).params
    paths, _ = list(arguments.pop("paths")), arguments.pop("out")
    if "-" in paths:  # The list that came on standard input.
        paths = [path for path in {*result.paths, *result.skipped} if os.path.lexists(path)]
    options = replace(
        CommandOptions(**arguments), n_clusters=n_clusters or result.settings.n_clusters
    )
    # The names of a table that is gone are in known.csv by now.
    folders = {str(path_of(key, out)) for key, *_ in result.with_examples.known.filed}
    options.known = [x for x in options.known if os.path.isfile(x) or x in folders]
    if result.uses_embeddings and not os.path.isfile(options.embeddings or ""):
        raise InputError(
            f"Your names are in {out / KNOWN}. To use them, cluster again with your embeddings."
        )
    try:
        return Job(paths, str(out), options).run(wait=True).result
    except InputError as error:
        raise InputError(
            f"{error} Your names are safe in {out / KNOWN}. Once that is mended, this command uses "
            f"them: {quoted(rerun_words(result, out))}"
        ) from error
