"""Which channels the decoder reads, and their reference."""

from collections.abc import Collection

import numpy as np

from sidelong.analysis.decoding.signal.grid import has_nan
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegChannels, standard_label

POSTERIOR = (
    *("P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"),
    *("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"),
)
"""Chen & Golomb's (2023) electrodes."""
_FEWEST_POSTERIOR, _SMALL_MONTAGE = 6, 16
"""All channels are read if there are at most 16, or if fewer than 6 of them are posterior."""


def needed_channels(
    layout: EegChannels, paradigm: Design | str, settings: DecoderSettings
) -> list[str]:
    """The channels that the decoder reads.

    They are `settings.channels` if that is set. Otherwise they are the posterior channels of a
    full cap, or all EEG channels of a small one. A design with an untagged stimulus takes all
    channels behind the central sulcus, since evoked responses and alpha spread further than the
    response to a flicker.

    Parameters
    ----------
    layout : EegChannels
        The recording's channels, such as a session's `layout`.
    paradigm : Design or str
        The design, or the name of a preset design.
    settings : DecoderSettings
        The decoder's settings.

    Returns
    -------
    list of str
        The channels' labels.
    """
    eeg = layout.named("eeg")
    if not eeg:
        raise InputError("The stream has no channel of type EEG. Check the rig's [eeg] table.")
    if settings.channels:
        wanted = [name if name in eeg else standard_label(name) for name in settings.channels]
        if missing := [name for name in wanted if name not in eeg]:
            raise InputError(
                f"decoder.channels names '{missing[0]}', which is no EEG channel here."
                + (did_you_mean(missing[0], eeg) or f" There are {', '.join(eeg)}.")
            )
        return list(dict.fromkeys(wanted))
    if any(not (one.hz or one.code) for one in as_design(paradigm).stimuli.values()):
        posterior = [label for label in eeg if label.startswith(("CP", "P", "O", "I"))]
    else:
        posterior = [label for label in POSTERIOR if label in eeg]
    return posterior if len(eeg) > _SMALL_MONTAGE and len(posterior) >= _FEWEST_POSTERIOR else eeg


class ChannelSelector:
    """Turns the slopes of all EEG channels into the referenced slopes of the needed ones."""

    def __init__(self, layout: EegChannels, design: Design, settings: DecoderSettings) -> None:
        self._eeg = layout.named("eeg")
        self.channels = tuple(needed_channels(layout, design, settings))
        self._columns = np.array([self._eeg.index(label) for label in self.channels])
        self._mean = np.full(len(self._eeg), 1 / len(self._eeg))
        full_cap = len(self._eeg) > max(_SMALL_MONTAGE, len(self.channels))
        self.average = full_cap if settings.reference == "auto" else settings.reference == "average"
        """Whether the mean of all EEG channels is subtracted."""

    def __call__(self, slopes: Floats, bad: Collection[str]) -> Floats:
        """(samples, needed channels). Bad channels become NaN, and the average leaves them out."""
        if bad:
            slopes[:, [label in bad for label in self._eeg]] = np.nan
        chosen = slopes.take(self._columns, axis=1)
        if self.average:
            reference = slopes.dot(self._mean)
            if has_nan(reference):
                counts = np.maximum(np.isfinite(slopes).sum(axis=1), 1)
                reference = np.nansum(slopes, axis=1) / counts
            chosen -= reference[:, None]
        return chosen
