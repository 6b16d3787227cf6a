"""Markers have types, which specify their fields."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session import Session, messages
from sidelong.session.design import StimulusTag
from sidelong.session.messages import Event, Marker, StimulusOn, TagFields

ROOT = Path(__file__).parents[2]
COMMANDS = {Event.PAUSE, Event.RESUME, Event.RECALIBRATE, Event.STOP}
COMMANDS |= {Event.REPEAT_PRACTICE, Event.SKIP_PRACTICE}
TYPES = {
    kind.event: kind
    for kind in vars(messages).values()
    if isinstance(kind, type) and issubclass(kind, messages.Message) and hasattr(kind, "event")
}
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(list(TagFields.model_fields)), inner, max_size=3)
    ),
    max_leaves=6,
)


def test_every_event_with_fields_has_a_type():
    assert set(TYPES) == set(Event) - COMMANDS


@pytest.mark.parametrize("which", ["released", "today's"])
def test_a_sessions_markers_are_as_specified(which, simulated):
    old = ROOT / "tests" / "released" / "v1" / "session"
    folder = old if which == "released" else simulated("shift", "--set", "max_trials=2")
    own = [marker for marker in Session(folder).markers if marker.event in TYPES]
    assert {Event.STIMULUS_ON, Event.TRIAL, Event.PROGRESS} <= {marker.event for marker in own}
    assert [marker for marker in own if messages.read_message(marker) is None] == []


def test_tags_survive_encoding_and_keep_their_side():
    tags = (
        StimulusTag("left", 21, 1.5),
        StimulusTag("Größe 2", code="0110", code_hz=60),
        StimulusTag("probe"),
    )
    text = StimulusOn(attempt=3, tags=TagFields.of(tags)).at(0).encode()
    assert tuple(each.tag for each in messages.read_message(Marker.decode(0, text)).tags) == tags
    assert [tag["side"] for tag in json.loads(text)["tags"]] == ["left", "", ""]


@pytest.mark.parametrize(
    ("sides", "names"),
    [
        (("left", "right"), ["left", "right"]),
        (("", ""), ["12hz", "8.57hz"]),
        (("left",) * 2, ["12hz", "8.57hz"]),
    ],
)
def test_tags_of_version_1_get_names(sides, names):
    tags = [
        {"side": side, "hz": hz, "phase_rad": None}
        for side, hz in zip(sides, (12, 8.57), strict=True)
    ]
    on = messages.read_message(Marker(0, Event.STIMULUS_ON, {"attempt": 1, "tags": tags}))
    assert [tag.name for tag in on.tags] == names


@given(st.sampled_from(list(TYPES)), st.data())
def test_any_fields_give_the_events_message_or_none(event, data):
    names = st.sampled_from(list(TYPES[event].model_fields))
    fields = {"attempt": 1} | data.draw(st.dictionaries(names, values))
    assert type(messages.read_message(Marker(0, event, fields))) in (TYPES[event], type(None))
