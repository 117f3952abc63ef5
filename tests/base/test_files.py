import errno
import gzip
import tempfile
import zipfile
from contextlib import nullcontext

import pytest

from rtbci.base.errors import InputError, Problems, printable
from rtbci.base.files import MODEL, REPORT, check_writable, keep_old, read_text, read_toml, writing
from rtbci.base.text import comparable
from rtbci.recordings.formats.readers import open_recording


def save_model(path, text):
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("manifest.json", text)


def save_report(path, text):
    with writing(path) as file:
        file.write(f"<!doctype html>{text}".encode())


def save_notes(path, text):
    path.write_text(text)


@pytest.mark.parametrize("old", [save_model, save_report, save_notes])
@pytest.mark.parametrize(("new", "kind"), [(save_model, MODEL), (save_report, REPORT)])
def test_an_output_replaces_only_a_file_of_its_own_kind(old, new, kind, tmp_path):
    path = tmp_path / "thing"
    old(path, "old")
    if old is new:
        check_writable(path, kind=kind)
        new(path, "new")
    else:
        for attempt in lambda: check_writable(path, kind=kind), lambda: new(path, "new"):
            with pytest.raises(InputError, match=f"is not a {kind.name}"):
                attempt()
    assert (b"new" if old is new else b"old") in path.read_bytes() and list(tmp_path.iterdir()) == [path]


def test_every_replaced_model_is_kept_and_its_place_is_said(tmp_path, caplog):
    caplog.set_level("INFO")
    path = tmp_path / "me.model"
    assert keep_old(path) is None
    for text in "first", "second":
        save_model(path, text)
        assert keep_old(path).read_bytes() == path.read_bytes()
    assert b"first" in (tmp_path / "me.old1.model").read_bytes() and "me.old2.model" in caplog.text


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        (r'key = "C:\Users\lab"', "backslash"),
        (r'key = "D:\temp\new.key"', "backslash"),
        ('key = "keys\\rig.key\\"', "backslash"),
        ("key = \u201cCz\u201d", "curly quotes"),
        ("key = Cz", 'needs "quotes"'),
    ],
)
def test_a_config_that_is_not_toml_gets_the_right_cure(line, cure, tmp_path):
    (tmp_path / "a.toml").write_text(f"[table]\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2.*{cure}"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("tail", [b"", b"\x1a", bytes(3000)])
def test_text_that_changes_its_encoding_late_or_ends_badly(tail, tmp_path):
    (tmp_path / "a").write_bytes("ü\r\n".encode() * 5000 + "é\r\n".encode("cp1252") + tail)
    assert read_text(tmp_path / "a") == "ü\n" * 5000 + "é\n"


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.xdfz").write_bytes(gzip.compress(b"XDF:"))
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(InputError, match="temporary folder: No space left"):
        open_recording(tmp_path / "a.xdfz")


@pytest.mark.parametrize("control", ["\n", "\r", "\x0b", "\x85", "\u2028", "\x1b[2K", "\u202e"])
def test_no_text_can_forge_a_line(control):
    shown = printable(f"Größe{control}999 markers")
    assert shown.startswith("Größe\\") and shown.isprintable()


def test_texts_that_look_alike_compare_alike():
    assert comparable(" Gru\u0308n\u00a0") == comparable("\ufeffGRÜN") != comparable("grun")


def test_each_different_message_can_be_said_once(caplog):
    problems = Problems()
    for message in "a", "b", "a":
        problems.report("kind", message, each=True)
    assert caplog.messages == ["a", "b"] and problems.counts == {"kind": 3}


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_file_that_another_program_holds_open_is_tried_again_and_never_lost(refusals, tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("<!doctype html>old")
    replace, tries = type(path).replace, iter(range(1001))

    def as_on_windows(partial, target):
        if next(tries) < refusals:
            raise PermissionError
        return replace(partial, target)

    monkeypatch.setattr(type(path), "replace", as_on_windows)
    with pytest.raises(InputError, match="has it open") if refusals > 10 else nullcontext(), writing(path) as file:
        file.write(b"<!doctype html>new")
    assert [one.read_text()[-3:] for one in tmp_path.iterdir()] == ["old" if refusals > 10 else "new"]
