import json

import numpy as np
import pytest
from watched_run import WatchedRun

from sidelong.experiment.engine.regions import HalfField
from sidelong.experiment.setup import demo_overrides
from sidelong.hardware.scene import Disc
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Decision, read_message

LOOP = ("loop.from_block=1", "loop.model_wait_s=0.1", "max_trials=2", "trigger.timeout_s=0.5")


def decoder(p_target, age_s=0.02, state=State.LIVE, lag=0):
    """A hook that publishes `p_target(frame)` for the side asked for at the trial's onset."""

    def hook(watched):
        shown = watched.shown[-1]
        if shown.frame >= 0:
            p = p_target(shown.frame)
            first = watched.shown[-1 - shown.frame].scene
            left = p if first.attend[0][0] < 0 else 1 - p
            watched.newest = Estimate(
                shown.time - age_s, state, shown.attempt - lag, p_left=left, p_right=1 - left
            )

    return hook


def discs(watched, attempt):
    return [
        next((i.shape.diameter_deg for i in shown.scene.items if isinstance(i.shape, Disc)), 0)
        for shown in watched.stimulus(attempt)
    ]


@pytest.mark.parametrize(("when", "p"), [("attended", 0.85), ("unattended", 0.15)])
def test_the_cue_comes_on_the_frame_after_the_decoder_is_confident(tmp_path, when, p):
    watched = WatchedRun(tmp_path / "s", *LOOP, f"trigger.when={when}", "change_probability=1")
    watched.play(decoder(lambda frame: p if frame >= 100 else 1 - p if frame < 90 else 0.5))
    for row in watched.table.itertuples():
        assert (row.loop, row.gate) == ("closed", "decoder")
        assert row.cue_time == pytest.approx(101 / 120, abs=1e-5)
        assert row.cue_time == pytest.approx(row.cue_planned + row.gate_wait_s, abs=1e-5)
        frames = watched.stimulus(row.attempt)
        assert len(frames) == 144 + round(row.gate_wait_s * 120)
        assert all(s.scene.items[0].level == (-1) ** (s.frame // 3) for s in frames)
        turned = round(json.loads(row.changes_left)[1] * 120)
        assert [s.scene.items[0].ori_deg == row.ori_left for s in frames[turned - 1 :][:2]] == [
            1,
            0,
        ]
        (decision,) = watched.events("decision", attempt=row.attempt)
        assert decision.fields["p_target"] == pytest.approx(p)
        assert decision.fields["age_s"] == pytest.approx(0.02, abs=1e-3)
        assert isinstance(read_message(decision), Decision)
        off = watched.events("stimulus_off", attempt=row.attempt)[0]
        assert watched.markers.index(decision) > watched.markers.index(off)


@pytest.mark.parametrize(
    "useless", [{"age_s": 0.2}, {"state": State.STALE}, {"state": State.UNTRAINED}, {"lag": 1}]
)
def test_a_stale_estimate_triggers_nothing_and_shows_nothing(tmp_path, useless):
    both = ("trigger.when=attended", "feedback.when=live", "max_trials=1")
    watched = WatchedRun(tmp_path / "s", *LOOP, *both).play(decoder(lambda _: 0.99, **useless))
    assert (watched.table["gate"][0], watched.table["gate_wait_s"][0]) == ("timeout", 0.5)
    assert not any(discs(watched, 1))


def test_a_fixed_side_overrides_the_trials_target(tmp_path):
    rule = ("trigger.when=attended", "trigger.side=left", "max_trials=4")
    table = WatchedRun(tmp_path / "s", *LOOP, *rule).play(decoder(lambda _: 0.9)).table
    assert list(table["gate"] == "decoder") == list(table["side"] == "left")


def test_live_feedback_follows_on_the_next_frame(tmp_path):
    hold = ('conditions=["hold"]', "feedback.when=live")
    watched = WatchedRun(tmp_path / "s", *LOOP, *hold).play(decoder(lambda n: float(n >= 50)))
    assert discs(watched, 2) == pytest.approx([0] + [1.2 / 11] * 50 + [1.2] * 93)
    assert [m.fields["step"] for m in watched.events("decision", attempt=2)] == [0, 10]
    assert watched.table["feedback"][1] == pytest.approx(93 / 143, abs=1e-5)


def test_at_240_hz_a_closed_loop_shows_every_frame_and_reverses_at_40_hz(tmp_path):
    loop = ("feedback.when=live", "trigger.when=attended", "display.refresh_hz=240")
    watched = WatchedRun(tmp_path / "s", *LOOP, *loop).play(decoder(lambda n: min(1, n / 240)))
    assert list(watched.table["dropped_frames"]) == [0, 0]
    frames = watched.stimulus(1)
    assert np.diff([shown.time for shown in frames]) == pytest.approx(1 / 240, rel=1e-3)
    assert all(s.scene.items[-2].level == (-1) ** (s.frame // 6) for s in frames)
    assert len(set(discs(watched, 1))) > 5


def test_feedback_after_the_trial_shows_its_mean(tmp_path):
    hold = ('conditions=["hold"]', "feedback.when=after", "max_trials=1")
    watched = WatchedRun(tmp_path / "s", *LOOP, *hold).play(decoder(lambda _: 0.7))
    assert not any(discs(watched, 1))
    tops = [shown.scene.items[-1].shape for shown in watched.shown if shown.scene.items]
    sizes = [shape.diameter_deg for shape in tops if isinstance(shape, Disc)]
    assert sizes == pytest.approx([1.2 * 8 / 11] * len(sizes)) and abs(len(sizes) - 90) <= 2


def test_a_sham_replays_an_earlier_session_whatever_the_decoder_says(tmp_path):
    both = (*LOOP, "trigger.when=attended", "feedback.when=live")
    real = WatchedRun(tmp_path / "real", *both).play(decoder(lambda frame: min(1, frame / 120)))
    replaying = (*both, f"loop.sham={real.folder}", "protocol.seed=6")
    sham = WatchedRun(tmp_path / "sham", *replaying).play(decoder(lambda _: 0.0))
    assert set(sham.table["loop"]) == set(sham.table["gate"]) == {"sham"}
    assert list(sham.table["gate_wait_s"]) == list(real.table["gate_wait_s"])
    for attempt in (1, 2):
        assert discs(sham, attempt) == discs(real, attempt) and len(set(discs(real, attempt))) > 5
    with pytest.raises(InputError, match="needs 3 closed-loop trials"):
        WatchedRun(tmp_path / "long", *replaying, "max_trials=3")
    with pytest.raises(InputError, match="same task and loop"):
        WatchedRun(tmp_path / "other", *replaying, "feedback.when=after")


def test_the_first_block_stays_open_to_train_the_decoder(tmp_path):
    settings = (
        "blocks=2",
        "max_trials=5",
        "feedback.when=live",
        "model_wait_s=0.1",
        "instructions=true",
    )
    watched = WatchedRun(tmp_path / "s", *settings).play(decoder(lambda _: 0.9))
    assert list(watched.table["loop"]) == ["open"] * 4 + ["closed"]
    assert not any(discs(watched, 4)) and any(discs(watched, 5))
    told = next(shown.time for shown in watched.shown if "Bigger" in repr(shown.scene.items))
    assert watched.stimulus(4)[-1].time < told < watched.stimulus(5)[0].time


@pytest.mark.parametrize("protocol", ["tagging", "gain"])
def test_the_other_tasks_wait_for_the_decoder_too(tmp_path, protocol):
    left = {"probabilities": {"left": 0.9, "right": 0.1}}
    if protocol == "gain":  # its probabilities are the probe's, which is on the right
        left = {"attended_position_deg": 180, "attended_position_sd_deg": 20}
        left |= {"probabilities": {"0deg": 1.0}, "p_left": 0.0, "p_right": 1.0}

    def sure_of_the_left(watched):
        shown = watched.shown[-1]
        watched.newest = Estimate(shown.time, State.LIVE, shown.attempt, **left)

    settings = (*demo_overrides(protocol, 1)[1], *LOOP, "max_trials=1", "trigger.side=left")
    waits = {}
    for when in ("attended", "unattended"):
        watched = WatchedRun(tmp_path / when, *settings, f"trigger.when={when}", protocol=protocol)
        watched.play(sure_of_the_left)
        waits[watched.table["gate"][0]] = len(watched.stimulus(1))
    assert waits["timeout"] - waits["decoder"] == 60


@pytest.mark.parametrize(("mean", "sd"), [(10, 5), (100, 30), (200, 80), (350, 200), (0, 900)])
def test_a_position_estimate_becomes_the_probability_of_a_half_field(mean, sd):
    estimate = Estimate(0, State.LIVE, attended_position_deg=mean, attended_position_sd_deg=sd)
    draws = np.random.default_rng(0).normal(mean, sd, 100_000)
    expected = (np.cos(np.radians(draws - 45)) > 0).mean()
    assert HalfField((2, 2)).probability(estimate) == pytest.approx(expected, abs=0.006)
