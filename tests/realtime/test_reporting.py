"""The session's log."""

import subprocess
import sys

import pytest

WRITER = """
import sys
from pathlib import Path
from sidelong.realtime.reporting import append_to_log

print(flush=True)
sys.stdin.read()
for number in range(300):
    append_to_log(Path(sys.argv[1]), f"{sys.argv[2]}-{number}-\\u00b5")
"""


@pytest.mark.windows
def test_processes_that_log_at_once_keep_all_their_lines(tmp_path):
    path, pipes = tmp_path / "session.log", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, path, n], **pipes) for n in "ab"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.close()
    for writer in writers:
        with writer:
            assert writer.wait() == 0
    logged = [line.partition(" ")[2] for line in path.read_text(encoding="utf-8").splitlines()]
    assert sorted(logged) == sorted(f"{name}-{n}-µ" for name in "ab" for n in range(300))
