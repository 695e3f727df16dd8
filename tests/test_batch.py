import json

import pytest
from support import assert_refused, run

JOBS = """
[defaults]
gray = true

[[job]]
name = "lost"
paths = "nowhere"
out = "out/lost"

[[job]]
name = "three"
paths = ["images"]
out = "out/three"
k = 3
"""


def test_goes_on_past_a_failure_and_skips_what_is_up_to_date(folder, tmp_path):
    def statuses(text=JOBS, *flags):
        (tmp_path / "jobs.toml").write_text(text)
        ended = run("batch", tmp_path / "jobs.toml", *flags)
        jobs = json.loads((tmp_path / "jobs.summary.json").read_text())["jobs"]
        assert all(job["name"] in ended.stdout for job in jobs)
        return ended.status, *(job["status"] for job in jobs)

    assert statuses() == (1, "failed", "done")
    summary = json.loads((tmp_path / "out" / "three" / "summary.json").read_text())
    assert (summary["n_clusters"], summary["settings"]["gray"]) == (3, True)
    assert statuses() == (1, "failed", "up to date")
    assert statuses(JOBS, "--force") == (1, "failed", "done")
    (folder / "coins" / "coins_00.png").unlink()
    assert statuses() == (1, "failed", "done")
    (tmp_path / "out" / "three" / "report.html").unlink()
    assert statuses() == (1, "failed", "done")
    assert statuses(JOBS.replace("nowhere", "images").replace("3", "4")) == (0, "done", "done")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gray", "grey", "Unknown key 'grey' in [defaults]"),
        ("[[job]]", "[[jobs]]", "Did you mean 'job'?"),
        ("k = 3", 'k = "3"', "whole number"),
        ("k = 3", "k = ", "not valid TOML"),
        ("three", "très", "not UTF-8"),
        ('out = "out/three"', "", "'out' is missing from job 2"),
        ("out/three", "out/lost", "its own name and out"),
    ],
)
def test_mistakes_are_named_before_any_job_runs(folder, tmp_path, old, new, words):
    (tmp_path / "jobs.toml").write_text(JOBS.replace(old, new), "cp1252")
    assert_refused(run("batch", tmp_path / "jobs.toml"), words)
    assert not (tmp_path / "out").exists()
