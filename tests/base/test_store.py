"""One writer, the owner alone, and nothing replaced unseen. These also run on Windows."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from rtbci.base.errors import InputError
from rtbci.base.files import PERSONAL, writing
from rtbci.base.lock import WriterLock
from rtbci.base.private import is_private, make_private, make_private_folder
from rtbci.base.store import StoredFile
from rtbci.bus.access import make_keys, read_key
from tests.support import eventually

HOLD = (
    "import sys, pathlib; from rtbci.base.lock import WriterLock\n"
    "lock = WriterLock(pathlib.Path(sys.argv[1]), sys.argv[2] == 'True').hold(); print('held', flush=True); input()"
)


@contextmanager
def held_elsewhere(path, is_folder=False):
    """By another process, which is then killed."""
    command = [sys.executable, "-c", HOLD, str(path), str(is_folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline().strip() == b"held"
            yield
        finally:
            holder.kill()


def is_free(lock):
    try:
        lock.hold().release()
    except InputError:
        return False
    return True


@pytest.mark.parametrize("is_folder", [True, False])
def test_a_lock_refuses_by_name_and_a_crash_releases_it(is_folder, tmp_path):
    guarded = tmp_path if is_folder else tmp_path / "me.model"
    lock = WriterLock(guarded, is_folder)
    with held_elsewhere(guarded, is_folder), pytest.raises(InputError, match=f'{guarded.name}" is in use'):
        lock.hold()
    eventually(lambda: is_free(lock))
    assert not list(tmp_path.iterdir())


def test_a_lock_lasts_until_its_last_holder_in_the_process_lets_go(tmp_path):
    first, second = (WriterLock(tmp_path / "me.model").hold() for _ in range(2))
    first.release()
    command = [sys.executable, "-c", HOLD, str(tmp_path / "me.model"), "False"]
    assert b"is in use" in subprocess.run(command, input=b"\n", capture_output=True).stderr
    del second
    assert subprocess.run(command, input=b"\n", capture_output=True).returncode == 0


def test_a_save_waits_for_another_writer_and_keeps_what_that_wrote(tmp_path):
    file = StoredFile(tmp_path / "state.json")
    file.save(b"first")
    with held_elsewhere(file.path):
        file.path.write_bytes(b"theirs")
        file.save(b"second")
        assert "in use" in file.failure
    eventually(lambda: file.retry() or not file.failure)
    assert (file.path.read_bytes(), (tmp_path / "state.old1.json").read_bytes()) == (b"second", b"theirs")
    assert "state.old1.json" in file.notice


def test_what_is_new_is_the_owners_alone_and_what_was_shared_stays_so(tmp_path):
    old_mask = os.umask(0)
    try:
        (shared := tmp_path / "shared.txt").write_bytes(b"old")
        make_private_folder(tmp_path / "a" / "b")
        StoredFile(tmp_path / "text.txt").save(b"words")
        public, secret = make_keys(tmp_path / "rig")
        with writing(shared, PERSONAL) as file:
            file.write(b"new")
    finally:
        os.umask(old_mask)
    private = [tmp_path / name for name in ("a", "a/b", "text.txt", "text.txt.last-good")]
    assert all(map(is_private, [*private, secret])) and read_key(secret, "public") == read_key(public, "public")
    if sys.platform != "win32":  # there, they inherit from a temporary folder that is private itself
        assert not is_private(shared) and not is_private(public)
        make_private(shared)
        assert shared.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(sys.platform != "win32", reason="access lists are Windows'")
def test_an_access_list_that_admits_everyone_is_noticed_and_mended(tmp_path):
    import win32security

    (path := tmp_path / "text.txt").write_bytes(b"words")
    everyone = win32security.ConvertStringSecurityDescriptorToSecurityDescriptor("D:P(A;;FA;;;WD)", 1)
    win32security.SetFileSecurity(str(path), win32security.DACL_SECURITY_INFORMATION, everyone)
    assert not is_private(path)
    make_private(path)
    assert is_private(path) and path.read_bytes() == b"words"
