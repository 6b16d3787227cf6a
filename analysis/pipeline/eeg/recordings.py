"""A participant's recordings as they are read: their channels, and their ICA."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sidelong.analysis.pipeline.eeg.filtering import ContinuousEeg
from sidelong.analysis.pipeline.eeg.ica import Decomposition, decompose
from sidelong.analysis.pipeline.eeg.referencing import REFERENCE_CHANNELS
from sidelong.analysis.pipeline.eeg.trial_eeg import FLAT
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Unavailable, seeded
from sidelong.analysis.pipeline.settings import AnalysisSettings, listed_for
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.reader import Session

_AROUND_TRIALS_S = (-5.0, 10.0)
"""ICA reads from so long before the first onset until so long after the last trial's end."""


def continuous_eeg(session: Session, ica: Decomposition | None = None) -> ContinuousEeg:
    """A session's EEG, with its gaps, and with any ICA that is to correct it."""
    rate = session.layout.sampling_hz
    edges_s = (time for start, length in session.gaps for time in (start, start + length))
    edges = [0, *(round(time * rate) for time in edges_s), session.n_samples]
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    reference = session.info.eeg_settings.reference
    return ContinuousEeg(session.eeg, rate, spans, reference, ica.remove if ica else None)


@dataclass(frozen=True)
class ChannelChoice:
    """The channels of some sessions. One that is bad in any of them is bad in all."""

    eeg: Sequence[str]
    eog: Sequence[str]
    bad: Mapping[str, str]
    """Those of both kinds that are not to be read, with the reason."""

    @classmethod
    def of(cls, sessions: Mapping[Session, Sequence[str]]) -> "ChannelChoice":
        """`sessions` has for each the channels that the settings list as bad."""
        eeg = dict.fromkeys(name for one in sessions for name in one.layout.named("eeg"))
        eog = dict.fromkeys(name for one in sessions for name in one.layout.named("eog"))
        known, bad = [*eeg, *eog], dict[str, str]()
        for session, listed in sessions.items():
            absent = [name for name in known if name not in session.layout.labels]
            marked = "marked as bad" if session.info.source else "marked during the session"
            bad |= dict.fromkeys(absent, "not in every session")
            bad |= dict.fromkeys(session.bad_channels, marked)
            named = {*listed, *map(standard_label, listed)}
            bad |= {name: "listed in bad_channels" for name in known if name in named}
        return cls([name for name in eeg if name not in eog], list(eog), bad)

    def good(self, labels: Sequence[str]) -> list[str]:
        """Those of these channels that are not bad."""
        return [name for name in labels if name not in self.bad]

    def needed_for(self, wanted: Sequence[str] | None, settings: Preprocessing) -> "ChannelChoice":
        """Only the EEG channels that the `wanted` ones are computed from, or for None all."""
        if not self.good(self.eeg):
            raise Unavailable("The recording has no EEG channel in good order.")
        if wanted is None or settings.interpolate or settings.implicit_reference:
            return self
        if not set(wanted) & set(self.good(self.eeg)):
            raise Unavailable(f"The recording has none of {', '.join(wanted)} in good order.")
        if settings.ica or settings.reference in ("auto", "average"):
            return self
        return replace(self, eeg=[one for one in self.eeg if one in {*wanted, *REFERENCE_CHANNELS}])

    def without_flat(self, decompositions: Sequence[Decomposition]) -> "ChannelChoice":
        """Count as bad the channels that ICA left out, since it cannot correct them."""
        flat = {name: FLAT for one in decompositions for name in one.flat}
        return replace(self, bad={**self.bad, **flat})


def session_names(participant: str, folders: Sequence[Path]) -> list[str]:
    """What the report and the settings call each of a participant's sessions."""
    if len(folders) == 1:
        return [participant]
    distinct = len({one.name for one in folders}) == len(folders)
    return [f"{participant}/{one.name if distinct else n}" for n, one in enumerate(folders, 1)]


def decompose_session(
    name: str, session: Session, channels: ChannelChoice, settings: AnalysisSettings
) -> Decomposition:
    """A session's ICA. `name` is from `session_names`."""
    cleaning, times = settings.preprocessing, session.trials.reindex(columns=["onset", "duration"])
    first_s, last_s = times["onset"].min(), times.astype(float).sum(axis=1).max()
    remove, keep = (
        list(map(int, listed_for(entries, [name])))
        for entries in (cleaning.ica_remove, cleaning.ica_keep)
    )
    try:
        return decompose(
            continuous_eeg(session),
            channels.good(channels.eeg),
            channels.good(channels.eog),
            session.gaze(),
            (first_s + _AROUND_TRIALS_S[0], last_s + _AROUND_TRIALS_S[1]),
            cleaning,
            (remove, keep),
            int(seeded(settings.seed, "ica").integers(2**31)),
        )
    except Unavailable as reason:
        raise Unavailable(
            f"ICA cannot clean {name}: {reason}. Change that, or set preprocessing.ica=false."
        ) from None
