"""Cluster a folder with clustimage and save the labels, in the order of the file names.

It is a script of its own so that the benchmarks can time it and stop it.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def labels(folder, limit, setup=None, fit=None):
    """clustimage's labels, or None if it takes more than `limit` seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        options = json.dumps([{"tempdir": scratch, **(setup or {})}, fit or {}])
        out = Path(scratch, "labels.npy")
        command = [sys.executable, __file__, folder, out, options]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return None
        return np.load(out)


if __name__ == "__main__":
    from clustimage import Clustimage

    setup, fit = json.loads(sys.argv[3])
    found = Clustimage(**setup).fit_transform(sys.argv[1], **fit)
    np.save(sys.argv[2], np.asarray(found["labels"])[np.argsort(found["filenames"])])
