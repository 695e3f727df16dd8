"""The list of words, as people type and save it."""

import os

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_refused, run

import imgcluster as ic
from imgcluster.cli.batch import read_jobs
from imgcluster.word_lists import as_argument
from imgcluster.words import checked, plain, prompt_for

LIST = ["Invoices: a bill, or an invoice", "Café", "cat"]


@pytest.mark.parametrize(
    "typed",
    [
        "Invoices: a bill, or an invoice; Café; cat",
        '"Invoices:a bill, or an invoice", Cafe\u0301 ,, cat,',
        "Invoices: a bill, or an invoice\nCafé\ncat",
        """['Invoices: a bill, or an invoice', "Café", 'cat']""",
        (" Invoices :  a bill, or an invoice", "Café", "", "cat"),
        {"Invoices": "a bill, or an invoice", "Café": None, "cat": ""},
    ],
)
def test_typed_lists(typed):
    assert checked(typed) == LIST


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        "Invoices: a bill, or an invoice\r\n\r\nCafé \r\ncat",
        "#Mine\r- Invoices: a bill, or an invoice\r• Café\r3. cat\r",
        '"Invoices: a bill, or an invoice",\nCafé,\ncat,\n',
        "Invoices\ta bill, or an invoice\nCafé\t\ncat\t\n",
    ],
)
def test_saved_lists(tmp_path, text, encoding):
    (file := tmp_path / "list").write_bytes(text.encode(encoding))
    assert checked(file) == checked(str(file)) == LIST


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("cat, dog", ["cat", "dog"]),
        ("cat, dog,\npizza", ["cat", "dog", "pizza"]),
        ("cat, dog\npizza; tea", ["cat", "dog", "pizza", "tea"]),
        ("Bills, receipts\ncat  # Mimi", ["Bills, receipts", "cat"]),
        ("cat\tdog\tpizza", ["cat", "dog", "pizza"]),
        ("Name,Description\nKatzen,cats\ndog,", ["Katzen: cats", "dog"]),
        ("Katzen;a cat\nHunde;a dog", ["Katzen: a cat", "Hunde: a dog"]),
        (LIST[0], LIST[:1]),
    ],
)
def test_commas_in_a_file(tmp_path, text, entries):
    (tmp_path / "words.txt").write_text(text)
    assert checked(tmp_path / "words.txt") == entries


def test_brackets_in_names_survive_the_kept_command():
    assert checked(as_argument(["[old] cat", "dog [new]"])) == ["[old] cat", "dog [new]"]


def test_a_folder_that_is_named_like_a_word_is_no_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("cat")
    assert checked("cat") == ["cat"]
    assert checked("16:9 screenshot, AC/DC") == ["16:9 screenshot", "AC/DC"]


@given(st.lists(st.text('ab .,;:"\\/-#，1', min_size=1, max_size=8), min_size=1, max_size=4))
def test_the_command_that_a_result_keeps_gives_its_words_again(entries):
    try:
        entries = checked([*entries[:-1], f"{entries[-1]}.txt"])
    except ic.InputError:
        assume(False)
    assert checked(as_argument(entries)) == checked(entries) == entries


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "is empty"),
        (" , ", "is empty"),
        ("misc", "Add another"),
        ("cat, dog, Cat", "'Cat' is repeated"),
        ("cat, Kitty: a cat!", "both mean"),
        ("cat, : a dog", "needs a name"),
        ("cat, -1", "needs a name"),
        ("cat, 🐕", "reads English"),
        ("猫, кошка: a cat", "cannot read '猫'"),
        ("cat " * 60, "too long"),
        ("other, Rest: everything else, cat", "both mean"),
        ("./lost", "does not exist"),
        ("lost/words.txt", "does not exist"),
    ],
)
def test_faults_are_named_before_anything_is_written(folder, tmp_path, words, message):
    assert_refused(run("cluster", folder, "-o", tmp_path / "out", "--words", words), message)
    assert not (tmp_path / "out").exists()
    with pytest.raises(ic.InputError, match=message):
        ic.cluster_folder(folder, words=words)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\n# Nothing\n", "words.txt is empty"),
        ("Café\ncat".encode("cp1252"), "in UTF-8"),
        (rb"{\rtf1 cat}", "plain text"),
        (b"PK\x03\x04", "plain text"),
    ],
)
def test_files_that_are_no_list(tmp_path, data, message):
    (tmp_path / "words.txt").write_bytes(data)
    with pytest.raises(ic.InputError, match=message):
        checked(tmp_path / "words.txt")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--faces"], "cannot tell who a person is"),
        (["--preset", "paper"], "together with words"),
        (["-k", "1"], "There are 2 words"),
        (["--words", "dog"], "'dog' is repeated"),
    ],
)
def test_options_that_do_not_go_with_words(folder, tmp_path, flags, message):
    ended = run("cluster", folder, "-o", tmp_path / "out", "--words", "cat,dog", *flags)
    assert_refused(ended, message)


@pytest.mark.parametrize("value", ['["cat", "dog"]', '"cat, dog"', '"words.txt"'])
def test_a_batch_job_finds_the_file_beside_itself(tmp_path, value):
    (tmp_path / "words.txt").write_text("cat\ndog")
    (tmp_path / "jobs.toml").write_text(f'[[job]]\npaths = "a"\nout = "b"\nwords = {value}')
    settings = read_jobs(tmp_path / "jobs.toml")["b"].options.settings
    assert (settings.words, settings.photos) == (["cat", "dog"], True)


def test_every_phrase_gets_one_frame():
    typed = "Tiger_lily", "a tiger lily.", "Photos of a tiger lily", "A picture of tiger/lily"
    assert {prompt_for(plain(text)) for text in typed} == {"a photo of a tiger lily"}
