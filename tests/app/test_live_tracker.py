"""The tracker in a live session of real processes."""

import pytest
from live import UNATTENDED, LiveCommand, settings

from sidelong.session.storage.folder import files_on_host

pytestmark = pytest.mark.realtime

RUN = ("run", "shift", "--rig", "simulated", "--participant", "p1", "--headless", *UNATTENDED)


def test_ctrl_c_ends_a_calibration_that_the_operator_never_leaves(tmp_path):
    with LiveCommand(tmp_path / "session", *RUN, *settings(tracker_setup_s=3600)) as run:
        run.until(lambda: "Calibrating the eye tracker" in run.log)
        run.interrupt()
        run.ends(130)
        assert "EyeLink" not in run.output


def test_a_run_that_leaves_its_file_on_the_host_says_so(tmp_path):
    design = settings(practice_blocks=0, blocks=1, max_trials=1, transfer_fails="true")
    with LiveCommand(tmp_path / "session", *RUN, *design) as run:
        run.ends(0)
        (name,) = files_on_host(run.folder)
        assert f"still has {name}" in run.output and f"still has {name}" in run.log
