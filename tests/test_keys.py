"""A cached value is used only while all that it depends on is as it was."""

import os
from unittest.mock import Mock

from PIL import Image
from support import run

from imgcluster.reading import batches
from imgcluster.reading.limits import PassingError
from imgcluster.store import keys


def test_another_decoder_reads_everything_again(folder, out, monkeypatch):
    assert "Reused 86 files" in run("cluster", folder, "-o", out, "-k", 3).stdout
    version = keys.metadata.version
    monkeypatch.setattr(keys.metadata, "version", lambda x: "1" if x == "pillow" else version(x))
    monkeypatch.setattr(keys, "software", keys.software.__wrapped__)
    assert not {"Reused", "Nothing"} & set(
        run("cluster", folder, "-o", out, "-k", 3).stdout.split()
    )


def test_an_edit_is_seen_where_the_system_keeps_no_change_time(tmp_path, monkeypatch):
    Image.new("L", (8, 8), 0).save(file := tmp_path / "a.bmp")
    monkeypatch.setattr(keys, "os", Mock(path=os.path, stat=Mock(return_value=file.stat())))
    monkeypatch.setattr(keys, "_KEEPS_CHANGE_TIME", False)
    before = keys.file(str(file))
    Image.new("L", (8, 8), 9).save(file)
    assert keys.file(str(file)) != before


def test_a_job_is_not_up_to_date_while_a_skipped_file_may_become_readable(
    folder, tmp_path, monkeypatch
):
    def locked(image, *arguments):
        if "page" in image:
            raise PassingError("cannot be read: it is locked")
        return picture(image, *arguments)

    (jobs := tmp_path / "jobs.toml").write_text('[[job]]\npaths = "images"\nout = "out"\n')
    picture = batches.picture
    with monkeypatch.context() as patched:
        patched.setattr(batches, "picture", locked)
        assert " 85 " in run("batch", jobs).stdout
    assert " 86 " in run("batch", jobs).stdout
    assert "up to date" in run("batch", jobs).stdout
