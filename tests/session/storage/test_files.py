"""Files that another thread or program has open too."""

import os
import time

import pytest

from sidelong.session.files import move
from sidelong.session.storage.xdf import XdfWriter

pytestmark = pytest.mark.windows


def test_a_move_waits_for_a_program_that_has_the_file_open(tmp_path, monkeypatch):
    (source := tmp_path / "new").write_bytes(b"new")
    (target := tmp_path / "old").write_bytes(b"old")
    with source.open("rb") as scanner:
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
        move(source, target)
    assert (target.read_bytes(), source.exists()) == (b"new", False)


def test_a_recording_is_synced_through_a_separate_file_handle(tmp_path, monkeypatch):
    """Windows takes one call at a time on each opening of a file, which has its own position."""
    synced, path = [], tmp_path / "streams.xdf"
    with XdfWriter(path) as writer:
        monkeypatch.setattr(os, "fsync", synced.append)
        writer.sync()
        (descriptor,) = synced
        assert os.path.samestat(os.fstat(descriptor), path.stat())
        assert os.lseek(descriptor, 0, os.SEEK_CUR) == 0 < path.stat().st_size
