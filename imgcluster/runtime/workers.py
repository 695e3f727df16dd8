"""A worker process lives no longer than the run that started it."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.5


def serve(parent: int, token: object = None) -> None:
    """Leave Ctrl-C to the parent, and exit if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)
