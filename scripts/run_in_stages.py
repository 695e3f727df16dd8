"""Run the command, and note each stage's seconds: python run_in_stages.py FILE.json ARGUMENT..."""

import json
import sys
import time
from collections import Counter
from pathlib import Path

from imgcluster.cli.main import main
from imgcluster.runtime import progress

spent = Counter()


def timed(steps, stage, total):
    start = time.perf_counter()
    yield from steps
    spent[stage.rstrip("0123456789%+ ")] += time.perf_counter() - start


if __name__ == "__main__":
    file = Path(sys.argv.pop(1))
    progress.display.set(timed)
    sys.stderr.isatty = lambda: False  # Or the command's own bars would replace that display.
    try:
        main()
    finally:
        file.write_text(json.dumps(spent))
