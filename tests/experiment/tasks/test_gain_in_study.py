"""In a study, the staircases of `gain` follow the participant through simulated sessions."""

import pytest
from watched_run import WatchedRun

from sidelong.experiment.setup import describe, resolve, restore
from sidelong.experiment.tasks.gain.task import Gain
from sidelong.session.storage.reader import Session

SMALL = (
    *("tracker.kind=none", "triggers.kind=none", "record_eeg=false", "refresh_hz=30"),
    *("contrasts=[90.6]", "training_trials=0", "design.trials_per_contrast=2", "blocks=1"),
    *("staircase.blocks=2", "staircase.trials_per_contrast=3", "interval_s=[0.1,0.1]"),
    *("first_attend=stimulus", "start_stimulus=[40]", "start_fixation=[60]"),
)


def session(folder, *settings, play=True):
    made = WatchedRun(folder, *SMALL, *settings, protocol="gain-contrast")
    if play:
        made.play()
    return Session(folder)


def next_staircases(earlier, *settings):
    protocol, rig = resolve("gain-contrast", "simulated", [*SMALL, *settings])
    return restore(describe(Gain.carry_over(protocol, earlier), rig, "01"))[0].design.staircase


def by_the_papers_rule(*sessions):
    """The two decrements after these sessions: 5% less for a right answer, else 17.6% more."""
    levels = {"stimulus": 40.0, "fixation": 60.0}
    for each in sessions:
        for row in each.trials.query("phase != 'practice' and serial == 1").itertuples():
            levels[row.attend] = min(100, levels[row.attend] * (0.95 if row.correct else 1.176))
    return pytest.approx(list(levels.values()))


def starts(staircases):
    return [*staircases.start_stimulus, *staircases.start_fixation]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    practice = ("practice.trials=2", "must_pass=false")
    return session(tmp_path_factory.mktemp("study") / "first", *practice)


def test_the_third_session_starts_where_the_second_ended(first, tmp_path):
    carried = next_staircases([first])
    assert (starts(carried), carried.blocks) == (by_the_papers_rule(first), 0)
    second = session(tmp_path, f"carry_from={carried.carry_from}")
    assert starts(next_staircases([first, second])) == by_the_papers_rule(first, second)


def test_sessions_that_moved_no_staircase_of_these_contrasts_are_passed_over(first, tmp_path):
    useless = [
        session(tmp_path / "empty", play=False),
        session(
            tmp_path / "practice", "practice_only=true", "practice.trials=1", "must_pass=false"
        ),
        session(tmp_path / "other", "contrasts=[50]", "staircase.blocks=0"),
    ]
    assert starts(next_staircases([first, *useless])) == by_the_papers_rule(first)
    anew = next_staircases(useless)
    assert (starts(anew), anew.blocks) == ([40, 60], 2)


def test_what_the_user_sets_for_this_session_is_kept(first, tmp_path):
    anew = next_staircases([first], "carry_in_study=false")
    assert (starts(anew), anew.blocks) == ([40, 60], 2)
    one = next_staircases([first], "start_stimulus=[25]")
    assert (starts(one), one.blocks) == ([25, starts(next_staircases([first]))[1]], 2)
    later = session(tmp_path, "staircase.blocks=0")
    named = next_staircases([first, later], f"carry_from={first.folder}")
    assert starts(named) == by_the_papers_rule(first)
