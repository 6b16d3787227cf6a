import pytest
from rehearsal import SHORT_SHIFT, Rehearsal, at

from sidelong.hardware.scene import Text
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

    def hook(rehearsal):
        for marker in rehearsal.events("trial")[2:]:
            attempt = marker.fields["attempt"]
            if attempt not in heard and marker.fields["rows"][0]["side"]:
                heard.add(attempt)
                rehearsal.tell("score", attempt=attempt, correct=correct(attempt))

    return hook


@pytest.mark.parametrize(
    ("correct", "calibrating", "verdict"),
    [(lambda _: True, 4, "succeeded"), (lambda attempt: attempt % 2, 6, "did not succeed")],
)
def test_calibration_stops_when_it_is_good_or_says_that_it_is_not(
    tmp_path, correct, calibrating, verdict
):
    rehearsal = Rehearsal(tmp_path / "s", *SMALL, protocol="showcase").play(scoring(correct))
    table = rehearsal.table
    assert list(table["phase"]) == ["calibration"] * calibrating + ["free"]
    assert list(table["side"].isna()) == [False] * calibrating + [True]
    shapes = {item.shape for shown in rehearsal.shown for item in shown.scene.items}
    assert any(isinstance(shape, Text) and verdict in shape.text for shape in shapes)
    last = rehearsal.markers[-1].fields
    assert verdict in last["message"] and last["done"] == last["total"] == len(table)

    looks = {
        tuple(item.shape for item in shown.scene.items)
        for shown in rehearsal.shown
        if shown.frame >= 0
    }
    ((left, right, _),) = looks
    assert left.colours == right.colours
    assert len(rehearsal.stimulus(len(table))[0].scene.attend) == 2


def test_a_resumed_showcase_remembers_its_scores(tmp_path):
    rehearsal = Rehearsal(tmp_path / "s", *SMALL, protocol="showcase")
    rehearsal.play(scoring(lambda _: True), at(5, 9, lambda r: r.tell("stop")))
    with new_stream_file(rehearsal.folder, 1) as writer:
        status = writer.add_stream(sidelong_stream(StreamRole.STATUS))
        for attempt in (3, 4):
            score = Marker(attempt, "score", {"attempt": attempt, "correct": True})
            writer.write(status, [score.time], [[score.encode()]])
    assert list(rehearsal.play().table["phase"]) == ["calibration"] * 4 + ["free"] * 2
    assert "succeeded: the decoder was correct on 2 of 2" in rehearsal.markers[-1].fields["message"]
