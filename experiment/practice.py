"""A protocol's practice as a session of its own."""

from sidelong.experiment.task import P


def practice_only(protocol: P) -> P:
    """Return the protocol with nothing but its practice, and without EEG or the closed loop.

    It works for any task, also if the protocol has no practice of its own.
    """
    no_loop = {"feedback": {"when": "off"}, "trigger": {"when": "off"}, "loop": {"sham": ""}}
    return protocol.updated({"practice": {"practice_only": True}, "record_eeg": False, **no_loop})
