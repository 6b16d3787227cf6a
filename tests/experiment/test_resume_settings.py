"""What a resume may change."""

import pytest

from sidelong.experiment.setup import describe, resolve
from sidelong.realtime.resume import resumed_info
from sidelong.session.errors import InputError


def session(*overrides, task="shift", participant="p1"):
    return describe(*resolve(task, "simulated", overrides), participant)


def test_the_design_stays_and_the_ports_and_bad_channels_may_change():
    stored = session("blocks=3", "triggers.port=COM3", "eeg_stall_at_s=4")
    info, ignored = resumed_info(
        stored, session("triggers.port=COM4", "distance_cm=70", "bad_channels=O1"), ["Oz"]
    )
    assert (info.protocol, info.seed, info.created) == (
        stored.protocol,
        stored.seed,
        stored.created,
    )
    assert info.rig["triggers"]["port"] == "COM4"
    assert info.rig["simulation"]["faults"]["eeg_stall_at_s"] == []
    assert info.eeg_settings.bad_channels == ("Oz", "O1")
    assert ignored == ["protocol.blocks", "rig.display.distance_cm"]


@pytest.mark.parametrize("other", [{"task": "tagging"}, {"participant": "p2"}])
def test_somebody_elses_session_is_not_continued(other):
    with pytest.raises(InputError, match=next(iter(other))):
        resumed_info(session(), session(**other))


def test_another_language_is_named_once_and_not_text_by_text():
    _, ignored = resumed_info(session(), session("language=de"))
    assert ignored == ["protocol.language", "protocol.language_texts"]
