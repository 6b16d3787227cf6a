"""`sidelong listen`, with a person's real EEG from a script that knows nothing of Sidelong."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyxdf
from led_script import RATE_HZ, LedStudy, live_scores
from live import LiveCommand, settings

from sidelong.session.storage.reader import Session

pytestmark = [pytest.mark.realtime, pytest.mark.windows]

EXAMPLE = Path(__file__).parents[2] / "examples" / "listen"


@pytest.fixture(scope="module")
def study(sidelong, data, tmp_path_factory):
    return LedStudy(sidelong, data, tmp_path_factory.mktemp("leds"), "sub-03")


def listening(study, folder, *options):
    return LiveCommand(folder, "listen", study.design, "--participant", "p", "--headless", *options)


def recorded(folder, name):
    files = sorted(folder.glob("streams-*.xdf"))
    streams = (each for file in files for each in pyxdf.load_xdf(file)[0])
    return np.concatenate([s["time_series"] for s in streams if s["info"]["name"] == [name]])


def test_a_script_that_jitters_restarts_and_is_resumed_is_decoded_as_by_replay(
    study, sidelong, tmp_path
):
    folder, training = tmp_path / "session", study.imported(1)
    options = ("--train", training, "--trials", 24, "--eeg", "Amp", *settings(record="Extra"))
    first = study.piece(range(12), after_s=1, jitter_s=0.04)
    second = study.piece(range(12, 24), jitter_s=0.04)
    at_s = first[2][17][0]  # the sixth trial's label
    crash = [(at_s + 0.5, "hello"), (at_s + 1, "go"), (at_s + 1.5, "RESTART")]
    first[2][18:18] = crash

    with listening(study, folder, *options) as run:
        with study.script(first[0], first[2], speed=40, extra=True):
            run.until(lambda: "to come back" in run.output and run.completed == 12)
        run.interrupt()
        run.ends(130)
        for words in ("Waiting for the EEG", "'hello' fits no", "without a stop", "restarted"):
            assert words in run.output
    with (
        listening(study, folder, *options, "--resume") as run,
        study.script(second[0], second[2], speed=40, extra=True),
    ):
        run.ends(0)

    session = Session(folder)
    assert session.finished and session.completed["target"].tolist() == study.targets
    assert session.trials["fault"].dropna().tolist() == ["a start without a stop"]
    sent = np.concatenate((first[0], second[0]))
    np.testing.assert_array_equal(recorded(folder, "Amp"), sent)
    np.testing.assert_array_equal(recorded(folder, "Extra"), -sent)
    markers = [marker for marker in first[2] + second[2] if marker[1] != "RESTART"]
    assert recorded(folder, "MyTask")[:, 0].tolist() == [text for _, text in markers]
    gos = [at_s for at_s, text in first[2] if text == "go"]
    gos += [at_s + len(first[0]) / RATE_HZ + 1 for at_s, text in second[2] if text == "go"]
    for table in (session.trials, pd.read_csv(folder / "trials.tsv", sep="\t")):
        np.testing.assert_allclose(table["onset"], gos, atol=0.001)
    np.testing.assert_array_equal(session.eeg(None, 0, len(first[0])).T, first[0])

    sidelong("replay", folder, "--train", training, "--speed", "max", "--out", tmp_path / "replay")
    decisions = pd.read_csv(tmp_path / "replay" / "decisions.tsv", sep="\t")
    replayed = decisions["decoded_target"][decisions["outcome"] == "completed"] == study.targets
    scores = live_scores(folder)
    assert len(scores) == 24 and sum(scores.values()) >= max(replayed.sum() - 1, 20)

    summary = json.loads(sidelong("info", folder, "--json").stdout)
    assert (summary["trials"], summary["channels"], summary["simulated"]) == (24, 8, False)
    assert all(words in " ".join(summary["warnings"]) for words in ("time stamps", "'hello'"))
    sidelong("export", folder, "--bids", tmp_path / "bids")
    (events,) = (tmp_path / "bids").rglob("*_events.tsv")
    events = pd.read_csv(events, sep="\t").query("outcome == 'completed'")
    assert events["target"].tolist() == study.targets
    np.testing.assert_allclose(events["onset"], session.completed["onset"], atol=1 / RATE_HZ)
    sidelong("analyze", folder, "--out", tmp_path / "report")
    measures = pd.read_csv(tmp_path / "report" / "measures.tsv", sep="\t")
    assert measures.query("measure == 'accuracy' and condition == 'all'")["value"].item() > 0.8


def test_the_psychopy_example_closes_its_loop(study, xvfb, tmp_path):
    """The person in the recording looks at 13 Hz, which is the example's left disc."""
    folder, design = tmp_path / "session", EXAMPLE / "design.toml"
    starts = study.starts[np.array(study.targets) == "slow"]
    looking = np.concatenate([study.microvolts[start : start + 4 * RATE_HZ] for start in starts])
    options = ("--headless", "--train", study.imported(1, design, {13: "left", 17: "right"}))
    command = [sys.executable, EXAMPLE / "psychopy_script.py", "2"]
    environment = {**os.environ, "DISPLAY": xvfb}
    with (
        LiveCommand(folder, "listen", design, "--participant", "p", *options) as run,
        study.script(np.tile(looking, (10, 1)), [], speed=1, whole=False),
    ):
        said = subprocess.run(command, env=environment, capture_output=True, timeout=250)
        assert said.returncode == 0, said.stderr
        run.ends(0)
    feedback = re.findall(r"p\((\w+)\) = (\S+)", said.stdout.decode())
    session = Session(folder)
    assert session.finished and len(feedback) == 2
    assert session.completed["target"].tolist() == [target for target, _ in feedback]
    # A busy computer may have no estimate yet when a trial ends.
    heard = [(target, float(p)) for target, p in feedback if p != "nan"]
    published = session.estimates()
    assert heard and all(abs(published[f"p_{name}"] - p).min() <= 0.0051 for name, p in heard)
    assert published["p_left"].median() > 0.5
