import os

import pytest

from dcsr_core import InputError
from dcsr_core.files.atomic import atomic_file, check_writable, write_atomic


def test_a_failure_keeps_the_older_file_and_leaves_no_draft(tmp_path):
    path = tmp_path / "model.json"
    write_atomic(path, "é")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == "é".encode()
    assert os.listdir(tmp_path) == ["model.json"]


def test_links_and_modes_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    write_atomic(link, b"new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomic(pipe, "through")
    assert os.read(reader, 20) == b"through" and pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(("name", "message"), [("none/a.json", "does not exist"), (".", "is a folder")])
def test_a_bad_path_is_found_beforehand(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name)
    check_writable(tmp_path / "fine.json")
    assert not os.listdir(tmp_path)
