"""The type that each of a recording's channels gets in the session, and the doubts about it."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sidelong.session.errors import listed
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.channel_kinds import ChannelKind, is_site, judge_channels
from sidelong.session.storage.channels import TYPES, ChannelFinder
from sidelong.session.storage.streams import Channel


class ChannelTypes:
    """Judges the channels, and lets the settings overrule that. `exact` types count alone."""

    def __init__(
        self,
        channels: Sequence[Channel],
        finder: ChannelFinder,
        settings: ChannelSettings,
        exact: bool = False,
    ) -> None:
        verdicts = judge_channels([Channel("", c.type) for c in channels] if exact else channels)
        named = {
            "eeg_channels": settings.eeg_channels,
            "eog_channels": settings.eog_channels,
            "aux_channels": settings.aux_channels,
            "trigger_channel": [settings.trigger_channel],
        }
        stated = finder.stated([verdict.kind for verdict in verdicts], named)
        self._judged = {
            channel.label: verdict
            for index, (channel, verdict) in enumerate(zip(channels, verdicts, strict=True))
            if index not in stated and not exact
        }
        self.channels = [
            _as_kind(channel, stated.get(index, verdicts[index].kind))
            for index, channel in enumerate(channels)
        ]
        """The channels, each with one of `TYPES`."""

    def doubts(self, apart_from: Collection[str]) -> list[str]:
        """Return one warning that names the channels whose type may be wrong, if there are any."""
        eeg = [channel.label for channel in self.channels if channel.type == "EEG"]
        if not eeg:
            return [
                "No channel of this recording is EEG, by its type, name or unit. It has "
                f"{listed(channel.label for channel in self.channels)}. Name those that are with "
                "--set eeg.eeg_channels=NAME,NAME, where * matches any text."
            ]
        unknown = [label for label in eeg if not is_site(label)]
        taken = [label for label in unknown if label in self._judged and label not in apart_from]
        left_out = [label for label, verdict in self._judged.items() if verdict.guessed]
        sentences = []
        if taken and len(unknown) < len(eeg):
            sentences.append(
                f"Taken as EEG, but no known electrode site: {listed(taken)}. List any that is not "
                "EEG in eeg.eog_channels or eeg.aux_channels."
            )
        if left_out:
            sentences.append(
                f"Left out of the EEG on a guess from the name, type or unit: {listed(left_out)}. "
                "List any that is EEG in eeg.eeg_channels."
            )
        return [" ".join(sentences)] if sentences else []


def _as_kind(channel: Channel, kind: ChannelKind) -> Channel:
    # mne-lsl gives the unit "0" to any channel. It means volts only for an electrode.
    is_electrode = kind in ("eeg", "eog") or channel.type.lower() in ("ecg", "emg", "bio")
    unit = "" if channel.unit == "0" and not is_electrode else channel.unit
    return replace(channel, type=TYPES[kind], unit=unit)
