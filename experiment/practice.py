"""A protocol's practice as a session of its own."""

from sidelong.experiment.task import P
from sidelong.session.config.protocol import OPEN_LOOP, PracticeSettings
from sidelong.session.errors import InputError


def practice_only(protocol: P) -> P:
    """Return the protocol with nothing but its practice, and without EEG or the closed loop.

    It works for any task, also if the protocol has no practice of its own.
    """
    if not isinstance(protocol.practice, PracticeSettings):
        raise InputError(
            f"The task {protocol.task} has a setting of its own that is called practice, so its "
            "practice cannot be run alone. Rename that setting."
        )
    return protocol.updated({"practice": {"practice_only": True}, "record_eeg": False, **OPEN_LOOP})
