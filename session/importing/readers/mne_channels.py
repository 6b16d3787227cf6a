"""The types and units of the channels in MNE's `Raw` and `Epochs`."""

from typing import Any

import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.importing.recording import (
    MICROVOLTS,
)
from sidelong.session.storage.streams import Channel

_TYPES = {"eeg": "EEG", "eog": "EOG", "stim": "Trigger"}
_VOLTAGES = ("V", "mV", "µV", "uV", "nV")


def mne_channels(source: Any, header_units: bool = True) -> tuple[list[Channel], Array]:
    """Return the channels, and the factors that turn MNE's volts into µV."""
    # MNE keeps the header's own units only here. It calls any EDF channel EEG, and a BrainVision
    # channel without a position misc.
    stated = (header_units and getattr(source, "_orig_units", None)) or {}
    channels = []
    for entry, kind in zip(source.info["chs"], source.get_channel_types(), strict=True):
        unit = stated.get(entry["ch_name"], "n/a")
        if kind in ("eeg", "misc") and unit != "n/a":
            kind = "eeg" if unit in _VOLTAGES else "misc"
        volts = kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")
        unit = MICROVOLTS if volts else "" if unit == "n/a" or kind == "stim" else unit
        channels.append(Channel(entry["ch_name"], _TYPES.get(kind, "AUX"), unit))
    return channels, np.array([1e6 if channel.unit == MICROVOLTS else 1 for channel in channels])
