"""Train a decoder on recorded sessions."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from sidelong.analysis.decoding import model
from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live import ExampleCollector
from sidelong.analysis.decoding.playback import decode, in_chunks
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.trial_decoder import Result
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.messages import BadChannel
from sidelong.session.storage.duplicates import find_repeats
from sidelong.session.storage.reader import Session, SessionLike, as_session, as_sessions

SettingsLike = DecoderSettings | Mapping[str, Any] | None

_CHUNK_S = 4.0
"""Long chunks save time, but the decoder allows at most 5 s between samples and their markers."""


def train(
    sessions: SessionLike | Sequence[SessionLike], settings: SettingsLike = None
) -> model.Model:
    """Train a decoder on the completed trials of one participant's sessions.

    Parameters
    ----------
    sessions : str, Path or Session, or a list of them
        Sessions of one design. The model reads the channels of the first. A trial that two of them
        hold counts once, with a warning.
    settings : DecoderSettings or mapping, optional
        A mapping changes the defaults as a protocol's ``[decoder]`` table does, as in
        ``{"channels": ["O1", "O2"]}``. A session's own are in ``session.info.decoder_settings``.

    Returns
    -------
    Model
        Give it to a `LiveDecoder`, or write it to a file with `Model.save`.

    Raises
    ------
    SidelongError
        If the sessions do not go together, or have too few trials.

    See Also
    --------
    cross_validate : How well such a model decodes trials that it was not trained on.

    Examples
    --------
    >>> import sidelong
    >>> model = sidelong.train("sessions/sub-01", {"channels": ["O1", "Oz", "O2"]})
    >>> model.trials, model.channels
    (64, ('O1', 'Oz', 'O2'))
    >>> model.save("sub-01.npz")
    """
    opened, settings = as_sessions(sessions), as_settings(settings)
    examples = list(examples_of_sessions(opened, settings).values())
    return model.train(examples, opened[0].layout, opened[0].design, settings)


def examples_of(session: SessionLike, settings: SettingsLike) -> list[Example]:
    """Cut a session's completed, labelled trials out of its EEG, as the live decoder does.

    Parameters
    ----------
    session : str, Path or Session
    settings : DecoderSettings or mapping
        They choose the channels and the reference.

    Returns
    -------
    list of Example
        In the order of the recording. Trials that lost too much EEG are left out.
    """
    return list(examples_by_attempt(as_session(session), as_settings(settings)).values())


def examples_of_sessions(
    sessions: Sequence[Session], settings: DecoderSettings
) -> dict[tuple[int, int], Example]:
    """The examples of sessions that one model can decode, by session's index and attempt number."""
    check_compatible(sessions, settings)
    return distinct_examples(sessions, settings)


def distinct_examples(
    sessions: Sequence[Session], settings: DecoderSettings
) -> dict[tuple[int, int], Example]:
    """`examples_of_sessions` without its checks. A trial that two sessions hold is taken once."""
    repeated = set[tuple[int, int]]()
    for repeat in find_repeats(sessions):
        warnings.warn(repeat.when_pooled, stacklevel=4)
        repeated |= {(repeat.index, attempt) for attempt in repeat.attempts}
    return {
        (index, attempt): example
        for index, session in enumerate(sessions)
        for attempt, example in examples_by_attempt(session, settings).items()
        if (index, attempt) not in repeated
    }


def examples_by_attempt(
    session: Session, settings: DecoderSettings, bad_channels: Iterable[str] = ()
) -> dict[int, Example]:
    """`examples_of`, by attempt number. `bad_channels` are marked as bad from the start."""
    decoder = ExampleCollector(session.layout, session.design, settings)
    marks = [BadChannel(channel=label).at(0.0) for label in bad_channels]
    output = decode(decoder, chain(marks, in_chunks(session, _CHUNK_S)))
    return {one.attempt: one.example for one in output if isinstance(one, Result) and one.example}


def as_settings(settings: SettingsLike, defaults: DecoderSettings | None = None) -> DecoderSettings:
    """The settings as they are, or the defaults with a mapping's changes."""
    if isinstance(settings, DecoderSettings):
        return settings
    if not isinstance(settings, Mapping | None):
        raise InputError(
            f"settings must be a mapping, such as {{'name': 'paper'}}, but got {settings!r:.60}."
        )
    return (defaults or DecoderSettings()).updated(settings or {}, "the decoder's settings")


def check_compatible(sessions: Sequence[Session], settings: DecoderSettings) -> None:
    """Refuse sessions that one model cannot decode, because their designs or references differ."""
    if not sessions:
        raise InputError("Give at least one session.")
    first = sessions[0]
    for other in sessions[1:]:
        if how := other.design.differs_from(first.design):
            raise InputError(f"{other.folder} does not have the design of {first.folder}: {how}.")
    if len({ChannelSelector(one.layout, first.design, settings).average for one in sessions}) > 1:
        raise InputError(
            "The sessions' montages differ too much for one decoder: with its setting "
            "reference = 'auto', only some of them would get the average reference."
        )
