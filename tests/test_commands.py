"""cluster, demo, assign, evaluate, graph and compare."""

import json
import os
import pty
import shutil
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import networkx
import numpy as np
import pytest
from panels import write_files
from support import COMMAND, assert_refused, contents, groups, run, run_python, table

import imgcluster as ic


def scores(out, truth="folders"):
    ended = run("evaluate", out, "--truth", truth, "--json")
    assert ended.status == 0, ended
    return json.loads(ended.stdout)


def test_the_demo_as_a_process(tmp_path):
    ended = subprocess.run([*COMMAND, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "115 images in 7 clusters, 2 outliers, 1 duplicate group" in ended.stdout
    assert scores(tmp_path / "imgcluster-demo")["ari"] == 1
    assert run("demo", "-o", tmp_path / "imgcluster-demo").status == 0


def test_help_imports_nothing_heavy():
    code = "import sys, imgcluster.cli.main; print({'numpy', 'PIL'} & set(sys.modules))"
    assert run_python(code).stdout == "set()\n"


def test_no_cell_starts_a_formula(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "coins").rename("=coins")
    Path("=1+1.png").touch()
    assert run("cluster", "=coins", "=1+1.png", "-o", "out").status == 0
    cells = [cell for row in table(Path("out")) for cell in row.values()]
    assert sum("=" in cell for cell in cells) == 15
    assert not any(cell.startswith("=") for cell in cells)


def test_table_and_summary(folder, tmp_path):
    (folder / "broken.png").write_text("text")
    shutil.copy(folder / "coins" / "coins_00.png", folder / "copy.png")
    before, out = contents(folder), tmp_path / "out"
    ended = run("cluster", folder, "-o", out)
    assert (ended.status, ended.stderr) == (0, "")
    assert "broken.png: not an image" in ended.stdout
    assert contents(folder) == before
    rows = {Path(row["path"]).name: row for row in table(out)}
    assert len(rows) == 88
    assert (rows["broken.png"]["status"], rows["broken.png"]["cluster"]) == ("skipped", "")
    assert (rows["page_00.png"]["status"], rows["page_00.png"]["cluster"]) == ("outlier", "-1")
    assert rows["copy.png"]["duplicate_group"] == rows["coins_00.png"]["duplicate_group"] != ""
    assert rows["coins_01.png"]["duplicate_group"] == ""
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["n_images"], summary["n_clusters"], summary["format_version"]) == (87, 6, 1)
    medoids = {row["path"]: int(row["cluster"]) for row in table(out) if row["is_medoid"] == "True"}
    assert medoids == {cluster["medoid"]: cluster["cluster"] for cluster in summary["clusters"]}


def test_six_coil_objects(data, tmp_path):
    assert run("cluster", data / "coil100_sample", "-o", tmp_path).status == 0
    found = scores(tmp_path)
    assert (found["k"], found["r_f"]) == (6, 0)
    assert found["ari"] > 0.99  # A box seen head-on is unlike its other views, and an outlier.


def test_awkward_names_stay_text(folder, tmp_path):
    names = ["a,b", 'say "x"', "#1 100%", "<b>", "=1+1", "🐈", "two\nlines", "\x1b[31m", "\udcff"]
    for name, file in zip(names, sorted((folder / "coins").iterdir()), strict=False):
        file.rename(file.with_name(f"{name}.png"))
        (folder / f"{name}.png").touch()
    out = tmp_path / "out"
    ended = run("cluster", folder, "-o", out)
    assert "\x1b" not in ended.stdout
    assert "two\\nlines.png: the file is empty" in ended.stdout
    assert {Path(row["path"]).stem for row in table(out)} >= {*names[:-1], "\\xff"}
    assert run("export", out, tmp_path / "sorted").status == 0
    assert {path.stem for path in (tmp_path / "sorted").glob("*/*")} >= set(names)
    assert run("graph", out, tmp_path / "g.graphml").status == 0
    assert len(networkx.read_graphml(tmp_path / "g.graphml")) == 86


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("cluster nowhere -o out", "nowhere does not exist"),
        ("cluster empty -o out", "No images found"),
        ("cluster bad.png -o out", "No images could be read"),
        ("cluster images -o out -k 99", "86 distinct images"),
        ("cluster images -o out -k 0", "-k"),
        ("cluster images -o out --jobs 0", "cannot be 0"),
        ("cluster images -o bad.png", "is a file"),
        ("cluster images -o out --embeddings bad.png", "np.savez"),
        ("cluster images", "--out"),
        ("export empty dest", "no imgcluster result"),
        ("assign bad.png images -o out", "damaged"),
        ("compare bad.png bad.png", "the file is empty"),
    ],
)
def test_wrong_calls(folder, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    Path("bad.png").touch()
    assert_refused(run(*arguments.split()), words)


def test_weak_groups_are_announced(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(60, 32, 32), dtype=np.uint8)
    ended = run("cluster", write_files(noise, tmp_path / "noise"), "-o", tmp_path / "out")
    assert "no clear structure" in ended.stdout
    for name in ("summary.json", "report.html"):
        assert "no clear structure" in (tmp_path / "out" / name).read_text()


@pytest.mark.slow
def test_progress_shows_on_a_terminal():
    code = (
        "import time; from imgcluster.cli import terminal\n"
        "from imgcluster.runtime.progress import track\n"
        "terminal.show_progress(); [time.sleep(0.1) for _ in track(range(6), 'Reading', 6)]"
    )
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([COMMAND[0], "-c", code], stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while part := terminal.read(4096):
            shown += part
    assert b"Reading" in shown
    assert b"left" in shown
    assert run_python(code).stderr == ""


def test_assign(folder, tmp_path):
    new, out = tmp_path / "new", tmp_path / "out"
    new.mkdir()
    for file in [*folder.glob("*/*_13.png"), folder / "page" / "page_00.png"]:
        file.rename(new / file.name)
    run("cluster", folder, "-o", out)
    before = contents(out)
    assert run("assign", out, new, "-o", tmp_path / "placed").status == 0
    known = {Path(row["path"]).name[:-7]: row["cluster"] for row in table(out)} | {"page": "-1"}
    placed = {Path(row["path"]).name[:-7]: row["cluster"] for row in table(tmp_path / "placed")}
    assert len(placed) == 7
    assert placed.items() <= known.items()
    assert run("export", tmp_path / "placed", tmp_path / "sorted").status == 0
    assert_refused(run("assign", out, new, "-o", out), "another folder")
    assert_refused(run("assign", tmp_path / "placed", new, "-o", tmp_path / "x"), "other result")
    assert contents(out) == before


def test_embeddings_from_a_file(folder, pictures, tmp_path):
    names, truth = list(pictures)[:84], np.arange(84) % 3
    vectors = np.eye(20)[truth] + np.random.default_rng(0).normal(0, 0.05, (84, 20))
    np.savez(file := tmp_path / "vectors.npz", paths=names, embeddings=vectors)
    ended = run("cluster", folder, "-o", tmp_path / "out", "--embeddings", file)
    assert "page_00.png: it has no row in the embeddings file" in ended.stdout
    assert groups(ic.Result.load(tmp_path / "out").labels) == groups(truth)
    assign = ("assign", tmp_path / "out", folder / "coins", "-o", tmp_path / "placed")
    assert_refused(run(*assign), "embeddings of length 20")
    assert run(*assign, "--embeddings", file).status == 0
    assert groups(ic.Result.load(tmp_path / "placed").labels) == groups(truth[56:70])


@pytest.mark.parametrize(
    ("header", "line", "encoding"),
    [
        ("path,label\n", "{folder}/{file},{folder}\n", "utf-8"),
        ("", "{folder}\t{file}\r\n", "utf-16"),
        (
            "Survey\r\n\r\nid;File;Class\r\n",
            "7;C:\\x\\{folder}\\{file};{folder}\r\n;;\r\n",
            "utf-8-sig",
        ),
    ],
)
def test_evaluate_against_a_table(out, pictures, tmp_path, header, line, encoding):
    lines = [line.format(folder=Path(name).parent, file=Path(name).name) for name in pictures]
    (tmp_path / "truth.csv").write_bytes((header + "".join(lines)).encode(encoding))
    assert scores(out, tmp_path / "truth.csv") == scores(out)
    assert scores(out)["ari"] == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("coins_00.png,a\ncoins_00.png,b\n", "two labels"),
        ("other.png,a\n", "No name"),
        ("coins_00.png,a,b\n", "2 columns"),
        ("a,b\n", "column of image file names"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_unusable_truth_tables(out, tmp_path, content, words):
    (tmp_path / "truth.csv").write_text(content)
    assert_refused(run("evaluate", out, "--truth", tmp_path / "truth.csv"), words)


def test_compare(folder, photo, tmp_path):
    a, b = sorted((folder / "coins").iterdir())[:2]
    assert run("compare", a, b).stdout == f"{ic.cw_ssim(a, b, level=3):.4f}\n"
    photo.save(tmp_path / "small.png")
    photo.resize((192, 128)).save(tmp_path / "large.png")
    ended = run("compare", tmp_path / "small.png", tmp_path / "large.png")
    assert float(ended.stdout) > 0.99
    assert "resized" in ended.stderr


@pytest.mark.parametrize(
    ("labels", "words"),
    [(("Big cat", "big  cat"), "differ only in case or spaces"), (("a", "a"), "one class, 'a'")],
)
def test_doubtful_truth_gets_a_warning(out, tmp_path, labels, words):
    (tmp_path / "truth.csv").write_text("coins_00.png,{}\ncoins_01.png,{}\n".format(*labels))
    ended = run("evaluate", out, "--truth", tmp_path / "truth.csv")
    assert (ended.status, words in ended.stderr) == (0, True)


def test_assign_reports_the_clusters_that_it_used(out, folder, tmp_path):
    ended = run("assign", out, folder / "coins", "-o", tmp_path / "placed")
    assert "14 images in 1 cluster of the 6" in ended.stdout
    assert json.loads((tmp_path / "placed" / "summary.json").read_text())["n_clusters"] == 1
