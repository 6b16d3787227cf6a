"""`run --rehearse` as a user meets it: the command line, a window and real keys."""

import json
import os
import subprocess
import sys
import time

import pytest
from live import LiveCommand, settings
from unused_devices import mentions

SHORT = settings(language="de", blocks=1, trials_per_block=4, **{"design.duration_s": 2.2})
X11 = pytest.mark.skipif(sys.platform != "linux", reason="it needs X11")


@X11
@pytest.mark.realtime
def test_a_rehearsal_is_played_with_keys_and_scored(tmp_path, sidelong, xvfb, monkeypatch):
    monkeypatch.setenv("DISPLAY", xvfb)
    folder, command = tmp_path / "tried", ("run", "shift", "--rehearse", *SHORT)
    assert "seizures" in sidelong(*command, "--out", folder, status=2, input="n\n").stdout
    assert not folder.exists()

    def after(*keys):
        subprocess.run(["xdotool", "key", "--delay", "40", *keys], check=True)
        return run

    with LiveCommand(folder, *command, "--yes") as run:
        run.until(lambda: "This is a rehearsal" in run.log)
        began = time.monotonic()
        run.until(lambda: after("s", "space").completed >= 2)
        assert time.monotonic() - began > 2 * 2.2, "without vertical sync, trials take their time"
        after("Escape").ends(0)
        printed = run.output
    done = run.trials.query("outcome == 'completed'")
    assert (done["n_presses"] > 0).all() and done["report"].notna().all()
    assert done["duration"].tolist() == pytest.approx([2.2] * len(done))

    stored = json.loads((folder / "session.json").read_text(encoding="utf-8"))
    assert stored["rehearsal"] and not stored["simulated"]
    info = sidelong("info", folder).stdout
    assert "rehearsal" in info and "--resume" not in info
    said = "\n".join([printed, run.log, info, *stored["warnings"]])
    assert mentions(said.replace(str(tmp_path), ""), "eeg", "tracker", "triggers") == []

    resume = ("run", "shift", "--rig", "simulated", "--participant", "rehearsal", "--resume")
    assert "cannot be resumed" in sidelong(*resume, "--out", folder, status=2).stderr
    sidelong("analyze", folder, "--out", tmp_path / "results")
    assert "rehearsal" in (tmp_path / "results" / "cautions.tsv").read_text(encoding="utf-8")
    assert (tmp_path / "results" / "report.html").is_file()


@X11
def test_without_a_screen_there_is_one_message_and_no_folder(tmp_path, sidelong):
    no_screen = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    result = sidelong("run", "flicker", "--rehearse", status=2, env=no_screen, cwd=tmp_path)
    assert result.stderr.count("\n") == 1 and "there is no screen" in result.stderr
    assert not list(tmp_path.iterdir())
