"""A participant's trials, each with a model of the `posterior` decoder that has not seen it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from sidelong.analysis import decoding
from sidelong.analysis.decoding import Example, Model, decode, playback, train
from sidelong.analysis.decoding.live import Collector
from sidelong.analysis.decoding.signal.montage import Montage
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.pipeline.settings import listed_for
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.config.settings import validate
from sidelong.session.errors import InputError
from sidelong.session.messages import BadChannel
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.reader import Session


@dataclass(frozen=True)
class HeldOut:
    """A trial, and the model that was trained without its fold."""

    example: Example
    model: Model
    fold: int

    @property
    def row(self) -> Any:
        """Its first row in the participant's table."""
        return self.example.rows[0]


@shared
def labelled(participant: Participant[Any]) -> tuple[list[Example], list[int]]:
    """The trials as the decoder reads them, and each one's fold."""
    settings = decoder_settings(participant)
    rows = participant.need().drop_duplicates(["session", "attempt"]).to_dict("records")
    row_of = {(row["session"], row["attempt"]): row for row in rows}
    examples = [
        replace(example, rows=(row_of[index, attempt],))
        for index, session in enumerate(participant.sessions)
        if session.eeg_spec and any(row["session"] == index for row in rows)
        for attempt, example in _examples(session, participant, settings)
        if (index, attempt) in row_of
    ]
    if len(examples) < (least := participant.settings.min_trials):
        raise Unavailable(
            f"{len(examples)} trials have EEG and the labels to score a decoder by, and min_trials "
            f"asks for {least}."
        )
    return examples, folds_of(examples, participant.settings.beyond.folds)


def folds_of(examples: Sequence[Example], count: int) -> list[int]:
    """Whole blocks are dealt out in turn. A lone block is cut into consecutive parts."""
    attended = {one.rows[0]["block"]: one.spans[0].attended for one in examples}
    if len(attended) == 1:
        return [place * count // len(examples) for place in range(len(examples))]
    order = sorted(attended, key=attended.__getitem__)  # gain's conditions alternate by block
    return [order.index(one.rows[0]["block"]) % count for one in examples]


def hold_out(participant: Participant[Any]) -> list[HeldOut]:
    """Train without each fold in turn."""
    (examples, folds), settings = labelled(participant), decoder_settings(participant)
    sessions = [participant.sessions[n] for n in sorted({e.rows[0]["session"] for e in examples})]
    design, models = sessions[0].design, {}
    if len({Montage(one.layout, design, settings).average for one in sessions}) > 1:
        raise Unavailable("The sessions' montages differ too much for one decoder.")
    for fold in sorted(set(folds)):
        rest = [one for one, own in zip(examples, folds, strict=True) if own != fold]
        try:
            models[fold] = train(rest, sessions[0].layout, design, settings)
        except InputError as error:
            blocks = len({one.rows[0]["block"] for one in examples})
            raise Unavailable(
                f"Each trial is decoded by a model of the other blocks, and with {blocks} "
                f"block{'s' * (blocks > 1)} one such model could not be trained. {error}"
            ) from None
    return [HeldOut(one, models[fold], fold) for one, fold in zip(examples, folds, strict=True)]


def decoder_settings(participant: Participant[Any]) -> DecoderSettings:
    """The protocol's, for the `posterior` decoder whichever ran live."""
    tree = {**participant.sessions[-1].info.protocol.get("decoder", {}), "name": "posterior"}
    if channels := participant.settings.beyond.decoder_channels:
        tree["channels"] = channels
    return validate(DecoderSettings, tree, "the session's protocol")


def _examples(
    session: Session, participant: Participant[Any], settings: DecoderSettings
) -> Iterator[tuple[int, Example]]:
    """As `examples_of`, without the channels that the analysis lists as bad."""
    owners = (participant.name, session.folder.resolve().name)
    listed = listed_for(participant.settings.bad_channels, owners)
    bad = [BadChannel(channel=label).at(0.0) for label in {*listed, *map(standard_label, listed)}]
    decoder = Collector(session.layout, session.design, settings)
    for item in decode(decoder, chain(bad, playback(session))):
        if isinstance(item, decoding.Result) and item.example:
            yield item.attempt, item.example
