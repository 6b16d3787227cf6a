"""Real EEG through the live decoder, over real LSL."""

import pandas as pd
import pytest

from sidelong.session.importing import import_recording

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def leds(data, tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("leds"), data / "ssvep-leds"
    for name in ("sub-03_run-1", "sub-03_run-2"):
        recording, table = source / f"{name}_raw.fif", source / f"{name}_trials.tsv"
        import_recording(recording, folder / name[-5:], task="tagging", trials=table)
    return folder


def test_a_persons_other_run_trains_the_decoder(leds, data, sidelong, tmp_path):
    options = ("--train", leds / "run-1", "--speed", "max", "--out", tmp_path)
    assert " of 24 trials" in sidelong("replay", leds / "run-2", *options).stdout
    truth = pd.read_csv(data / "ssvep-leds" / "sub-03_run-2_trials.tsv", sep="\t")
    decisions = pd.read_csv(tmp_path / "decisions.tsv", sep="\t")
    assert decisions["onset"].tolist() == pytest.approx(truth["onset"].tolist())
    assert (decisions["decoded_hz"] == truth["attended_hz"]).mean() >= 0.88
    course = pd.read_csv(tmp_path / "estimates.tsv", sep="\t").groupby("attempt")["time"]
    assert course.max().tolist() == pytest.approx(list(truth["onset"] + truth["duration"]), abs=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "Give --train"),
        (("--train", "run-2"), "may only score"),
        (("--train", "run-1", "--speed", "fast"), "--speed"),
        (("--train", "run-1", "--decoder", "best"), "'posterior' or 'paper'"),
    ],
)
def test_what_cannot_be_replayed_is_refused(leds, sidelong, tmp_path, options, cause):
    result = sidelong("replay", "run-2", "--out", tmp_path / "out", *options, status=2, cwd=leds)
    assert cause in result.stderr
    assert not any(tmp_path.iterdir())
