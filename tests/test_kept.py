"""Export follows the user's choice among copies and versions, and loses no picture by it."""

import shutil
from pathlib import Path

import pytest
from PIL import Image, ImageEnhance
from support import Tab, assert_refused, contents, run, served

SET = {"coins_00", "twin", "bright"}


@pytest.fixture
def tab(folder, out):
    shutil.copy(first := folder / "coins" / "coins_00.png", folder / "twin.png")
    ImageEnhance.Brightness(Image.open(first)).enhance(1.15).save(folder / "bright.png")
    run("cluster", folder, "-o", out)
    tab = Tab(served(out))
    assert [{x for x, _ in own} for own in tab.data["copies"]] == [set(map(tab.number, SET))]
    return tab


def keep(tab, *stems):
    kept = [[tab.number(stem), stem in stems] for stem in SET]
    return tab.post("edit", id=str(stems), what="", kept=kept)


def exported(out, *flags):
    ended = run("export", out, dest := out.parent / "sorted", "--update", *flags)
    return SET & {Path(name).stem for name in contents(dest)}, ended.stdout + ended.stderr


@pytest.mark.parametrize("flags", [(), ("--skip-duplicates",)])
def test_exactly_the_chosen_are_exported(tab, out, folder, flags):
    before, unchosen = contents(folder), exported(out, *flags)[0]
    assert len(unchosen) == 3 - len(flags)
    for chosen in ({"twin"}, {"coins_00"}, {"bright"}, {"twin", "coins_00"}):
        keep(tab, *chosen)
        files, said = exported(out, *flags)
        assert files == chosen and "you chose to keep another" in said
    while undo := tab.post("columns")["undo"]:
        tab.post("undo", id=undo[0])
    assert (exported(out, *flags)[0], contents(folder)) == (unchosen, before)


@pytest.mark.parametrize("fate", ["deleted", "changed", "rejected"])
def test_the_others_are_exported_if_the_kept_one_cannot_be(tab, out, folder, fate):
    keep(tab, "twin")
    if fate == "rejected":
        tab.name("-1", "twin")
        run("cluster", folder, "-o", out)
    elif fate == "deleted":
        (folder / "twin.png").unlink()
    else:
        shutil.copy(folder / "rocket" / "rocket_00.png", folder / "twin.png")
    files, said = exported(out)
    assert files >= {"coins_00", "bright"} and "cannot take their place" in said


def test_a_choice_follows_its_files_when_they_move(tab, out, folder):
    keep(tab, "twin")
    run("cluster", folder.rename(folder.with_name("elsewhere")), "-o", out)
    assert exported(out)[0] == {"twin"}


def test_a_damaged_or_newer_record_is_refused(tab, out):
    for text, words in (("{", "is damaged"), ('{"format_version": 2}', "newer imgcluster")):
        (out / "kept.json").write_text(text)
        assert_refused(run("export", out, out.parent / "sorted"), words)


def test_a_sidecar_passes_only_to_the_same_bytes(tab, out, folder):
    for stem in ("twin", "bright"):
        (folder / f"{stem}.xmp").write_text(stem)
    keep(tab, "coins_00")
    said = exported(out, "--sidecars")[1]
    sidecars = {
        Path(x).name: data for x, data in contents(out.parent / "sorted").items() if "xmp" in x
    }
    assert sidecars == {"coins_00.xmp": b"twin"} and "left behind too: 1" in said
