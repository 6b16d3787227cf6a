"""The standing of the decoder: when it is doubted, and when it is believed again."""

import numpy as np
import pytest
from scipy.stats import binomtest

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.messages import FreeScore, Progress, Score
from sidelong.session.presets import as_design
from sidelong.session.scores import Scoreboard, p_of_guessing, standing_lines


def cued(scores):
    return [Score(attempt=1, correct=bool(each)) for each in scores]


def free(scores):
    return [FreeScore(attempt=1, chosen="left", decoded="?", correct=bool(s)) for s in scores]


def verdict(calibration):
    return [Progress(state="running", phase="free", calibration=calibration)]


def standings(messages, chance=0.5, **settings):
    board = Scoreboard(DecoderSettings(**settings), chance)
    return [board.add(message) or board.standing for message in messages]


def doubts(*arguments, **options):
    return [standing.doubt for standing in standings(*arguments, **options)]


@pytest.mark.parametrize(
    ("right", "count", "chance"), [(9, 10, 0.5), (0, 4, 0.5), (5, 9, 1 / 3), (40, 1000, 1 / 40)]
)
def test_the_p_is_that_of_a_binomial_test(right, count, chance):
    expected = binomtest(right, count, chance, "greater").pvalue
    scores = [True] * right + [False] * (count - right)
    assert p_of_guessing(scores, chance) == pytest.approx(expected)


def test_guessing_is_doubted_once_there_are_enough_trials_and_a_good_run_ends_the_doubt():
    assert doubts(cued([1, 0] * 6 + [1] * 7)) == [None] * 11 + ["score"] * 7 + [None]
    assert not any(doubts(cued([1, 0] * 20), chance=0.125))
    assert not any(doubts(cued([0] * 20), guessing_p=1))


def test_a_decoder_that_stops_working_is_doubted_despite_its_good_past():
    assert doubts(cued([1] * 200 + [1, 0] * 24))[-1] == "score"


def test_a_guesser_is_mostly_doubted_and_a_good_decoder_hardly_ever():
    rng = np.random.default_rng(0)
    guesser, good = (
        np.mean([bool(doubts(cued(rng.random(32) < accuracy))[-1]) for _ in range(100)])
        for accuracy in (0.5, 0.85)
    )
    assert guesser > 0.8 and good < 0.03


def test_only_later_trials_make_up_for_a_failed_calibration():
    failed = cued([1, 1, 1, 0] * 8) + verdict("failed")
    assert doubts(failed)[-2:] == [None, "calibration"]
    later = [message for score in free([1] * 7) for message in (score, *verdict("failed"))]
    assert doubts(failed + later)[-4:] == ["calibration", "calibration", None, None]


def test_stored_markers_restore_the_standing_with_free_choice_apart():
    messages = cued([1, 0, 1]) + verdict("failed") + free([1, 1, 0, 1])
    markers = [message.at(0.0) for message in messages]
    standing = Scoreboard.of(markers, DecoderSettings(), as_design("shift")).standing
    assert (standing.n_correct, standing.n_scored) == (2, 3)
    lines = dict(standing_lines(standing))
    assert lines["Free choice"] == "3 of 4 decoded right (chance 50%, p = 0.31)"
    assert lines["Calibration"] == "failed" and "not reliable" in lines["Caution"]
