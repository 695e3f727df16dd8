"""Runs the real commands in forks of one warm process: quickly, and so that a kill is a real one.

Run as a program, it is that process. Each line of input is a request, and gets a line in answer.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import webbrowser
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from PIL import Image
from support import Tab, run

KILLED = 137
CHANGES = {"os.rename", "os.remove", "os.link", "os.symlink", "os.rmdir", "os.utime"}


@contextmanager
def forking():
    """A function that runs a command in a folder, and gives its status and output."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], **pipes) as process:

        def command(folder, words, kill=None, edits=()):
            print(json.dumps([str(folder), words, kill, edits]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield command


def be_the_page(file, edits):
    """An edit is a path's end and a name. The output says which ones the server has stored."""
    tab = Tab(re.search(r'href="(.*?)"', urlopen(file).read().decode())[1])
    for ending, name in edits:
        (number,) = (at for at, x in enumerate(tab.data["names"]) if x == ending)
        status = tab.ask(f"{tab.view}/names", {"changes": [[name, [number]]]})[0]
        os.write(1, f"{'stored' if status == 200 else 'refused'} {ending}\n".encode())
    tab.ask(f"{tab.view}/finish", {"now": True})


def be_the_command(folder, words, kill, edits, output):
    """With `kill`, it dies just before it changes a file for that many times."""
    from imgcluster.cli.main import main

    def watch(event, _, changes=count(1)):  # noqa: B008
        if event in CHANGES and next(changes) == kill:
            os._exit(KILLED)

    os.chdir(folder)
    for stream in (1, 2):
        os.dup2(output.fileno(), stream)
    sys.argv, webbrowser.open = ["imgcluster", *words], lambda x: be_the_page(x, edits)
    threading.excepthook = lambda failure: (print(failure, flush=True), os._exit(99))
    sys.addaudithook(watch)
    try:
        main()
    except SystemExit as stop:
        sys.stdout.flush()
        os._exit(stop.code or 0)


def warm_up():
    import imgcluster.cli.reviewing  # noqa: F401

    with tempfile.TemporaryDirectory() as scratch:
        noise = np.random.default_rng(0).integers(0, 256, (12, 48, 48, 3), np.uint8)
        for number, pixels in enumerate(noise):
            Image.fromarray(pixels).save(Path(scratch, f"{number}.jpg"))
        assert run("cluster", scratch, "-o", Path(scratch, "out"), "-j", 1).status == 0


if __name__ == "__main__":
    warm_up()
    for line in sys.stdin:
        with tempfile.TemporaryFile("a+") as output:
            if not (child := os.fork()):
                be_the_command(*json.loads(line), output)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            output.seek(0)
            print(json.dumps([status, output.read()]), flush=True)
