import pandas as pd
import pytest
from watched_run import SHORT_SHIFT, WatchedRun, at

from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import demo_overrides, resolve
from sidelong.experiment.tasks.showcase import Showcase
from sidelong.hardware.scene import Text
from sidelong.hardware.simulated.participant.attention import Spotlight
from sidelong.session.errors import InputError
from sidelong.session.messages import Marker
from sidelong.session.storage.folder import new_stream_file
from sidelong.session.storage.streams import StreamRole, sidelong_stream

SMALL = (
    *SHORT_SHIFT[1:],
    *("calibration_trials=2", "calibration_blocks=3", "good_p=0.25", "free_trials=1", "free_s=1"),
    *("instructions=true", "model_wait_s=0.1"),
)


def scoring(correct):
    """A hook that scores each attempt after the first block, as the decoder does."""
    heard = set()

    def hook(watched):
        for marker in watched.events("trial")[2:]:
            attempt = marker.fields["attempt"]
            if attempt not in heard and marker.fields["rows"][0]["side"]:
                heard.add(attempt)
                watched.tell("score", attempt=attempt, correct=correct(attempt))

    return hook


@pytest.mark.parametrize(
    ("correct", "calibrating", "verdict"),
    [(lambda _: True, 4, "succeeded"), (lambda attempt: attempt % 2, 6, "did not succeed")],
)
def test_calibration_stops_when_it_is_good_or_says_that_it_is_not(
    tmp_path, correct, calibrating, verdict
):
    watched = WatchedRun(tmp_path / "s", *SMALL, protocol="showcase").play(scoring(correct))
    table = watched.table
    assert list(table["phase"]) == ["calibration"] * calibrating + ["free"]
    assert list(table["side"].isna()) == [False] * calibrating + [True]
    shapes = {item.shape for shown in watched.shown for item in shown.scene.items}
    assert any(isinstance(shape, Text) and verdict in shape.text for shape in shapes)
    last = watched.markers[-1].fields
    assert verdict in last["message"] and last["done"] == last["total"] == len(table)

    looks = {
        tuple(item.shape for item in shown.scene.items)
        for shown in watched.shown
        if shown.frame >= 0
    }
    ((left, right, _),) = looks
    assert left.colours == right.colours
    assert len(watched.stimulus(len(table))[0].scene.attend) == 2


def test_a_resumed_showcase_remembers_its_scores(tmp_path):
    watched = WatchedRun(tmp_path / "s", *SMALL, protocol="showcase")
    watched.play(scoring(lambda _: True), at(5, 9, lambda r: r.tell("stop")))
    with new_stream_file(watched.folder, 1) as writer:
        status = writer.add_stream(sidelong_stream(StreamRole.STATUS))
        for attempt in (3, 4):
            score = Marker(attempt, "score", {"attempt": attempt, "correct": True})
            writer.write(status, [score.time], [[score.encode()]])
    assert list(watched.play().table["phase"]) == ["calibration"] * 4 + ["free"] * 2
    assert "succeeded: the decoder was correct on 2 of 2" in watched.markers[-1].fields["message"]


def task_of(*overrides, trained=False):
    protocol, rig = resolve("showcase", "simulated", overrides)
    return Showcase(Showcase.with_training(protocol, trained), rig)


def texts(scenes):
    shapes = (item.shape for scene in scenes for item in scene.items)
    return " ".join(dict.fromkeys(shape.text for shape in shapes if isinstance(shape, Text)))


def test_the_participant_may_change_sides_until_the_cross_turns_and_names_the_last(
    tmp_path, monkeypatch
):
    shifts, follow = [], Spotlight.follow

    def noting(*arguments):
        if (shift := follow(*arguments)) and shift.cause == "free":
            shifts.append(shift)
        return shift

    monkeypatch.setattr(Spotlight, "follow", noting)
    free = ("calibrate=never", "free_trials=6", "free_s=9", "hold_s=4", "choose_s=1")
    keys = ('choice_keys=["f","j"]', "lapse_rate=0", "model_wait_s=0", "tracker.kind=none")
    watched = WatchedRun(tmp_path / "s", *free, *keys, protocol="showcase").play()
    assert 6 < len(shifts) < 12, "some trials have a change of side"
    for row in watched.table.itertuples():
        frames = watched.stimulus(row.attempt)
        turned = [shown.time for shown in frames if shown.scene.items[-1].ori_deg == 45]
        assert turned == [shown.time for shown in frames[-480:]]
        last = [shift for shift in shifts if shift.time < turned[-1]][-1]
        assert last.time < turned[3] and row.chosen == ("left" if last.to[0] < 0 else "right")


def test_a_released_session_resumes_with_its_trials_and_gains_the_answers(tmp_path):
    trials = Schedule(task_of("protocol.seed=5")).trials
    released = 74, (103.72, 35.19), (4.38, 124.55)
    assert (len(trials), trials[0].oris_deg, trials[-1].oris_deg) == released

    watched = WatchedRun(tmp_path / "s", *SMALL, "instructions=false", protocol="showcase")
    watched.play(at(3, 9, lambda r: r.tell("stop")))
    path = watched.folder / "trials.tsv"
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    table.drop(columns=["chosen", "chosen_rt_s"]).to_csv(path, sep="\t", index=False)
    assert watched.play().finished and watched.table["chosen"].iloc[-1] in ("left", "right")


@pytest.mark.parametrize(
    ("overrides", "trained", "first"),
    [
        ((), False, "calibration"),
        ((), True, "free"),
        (("calibrate=always",), True, "calibration"),
        (("blocks=0",), True, "calibration"),
    ],
)
def test_training_sessions_replace_calibration_unless_it_is_asked_for(overrides, trained, first):
    assert Schedule(task_of(*overrides, trained=trained)).blocks[0].block.phase == first


@pytest.mark.parametrize(("language", "word"), [("en", "alibrat"), ("de", "alibrier")])
def test_no_page_claims_a_calibration_that_did_not_happen(language, word):
    for trained in (False, True):
        task = task_of(f"language={language}", trained=trained)
        free = Schedule(task).blocks[-1].block
        task.skip(free)
        pages = [task.page(p) if isinstance(p, str) else p for p in task.instructions(free, True)]
        assert (word in texts(pages)) != trained
        assert task.calibration == ("skipped" if trained else "failed")


@pytest.mark.parametrize(
    ("overrides", "cause", "remedy"),
    [
        (("blocks=3", "feedback.when=live", "from_block=1"), "no closed loop", "feedback.when=off"),
        (("calibrate=never",), "no training session", "calibrate=auto"),
        (("start_key=left",), "choice_keys", "start_key=space"),
    ],
)
def test_a_refusal_names_a_remedy_that_works(overrides, cause, remedy):
    with pytest.raises(InputError, match=cause):
        task_of(*overrides)
    task_of(*overrides, remedy)


def test_a_demo_calibrates_beforehand_and_has_just_the_free_trials_asked_for():
    before, live = demo_overrides("showcase", 13)
    assert Schedule(task_of(*before)).blocks[0].block.phase == "calibration"
    (only,) = Schedule(task_of(*live, trained=True)).blocks
    assert (only.block.phase, len(only.pending)) == ("free", 13)
