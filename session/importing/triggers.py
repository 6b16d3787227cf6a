"""Finding markers in a recording's trigger channels."""

import numpy as np

from sidelong.session.errors import InputError
from sidelong.session.importing.recording import (
    MAX_EVENTS,
    SourceMarker,
    SourceRecording,
)
from sidelong.session.storage.channels import channel_kind


def trigger_marks(recording: SourceRecording, mask: int) -> list[SourceMarker]:
    """Return a marker wherever a trigger channel changes to a code, also from another code."""
    channels, marks = recording.channels, list[SourceMarker]()
    columns = [i for i, each in enumerate(channels) if channel_kind(each.label, each) == "trigger"]
    last = None
    for places, block in recording.placed_blocks() if columns else ():
        finite = np.clip(np.nan_to_num(block[:, columns]), -(2**31), 2**31)
        values = np.rint(finite).astype(np.int64)
        codes = np.where(values == -1, 0, values & mask)  # the actiCHamp's -1 means unchanged
        # A code that is there from the first sample is the port's resting state, unless it ends.
        resting = np.where((codes[:64] == codes[0]).all(axis=0), codes[0], 0)
        before = np.vstack([resting if last is None else last, codes[:-1]])
        rows, which = np.nonzero((codes != before) & (codes > 0))
        if len(marks) + len(rows) > MAX_EVENTS:
            raise InputError(
                f"The trigger channel of {recording.path} changes more often than the limit of "
                f"{MAX_EVENTS:,}. If it holds no codes, list it in eeg.aux_channels."
            )
        marks += [
            SourceMarker(float(places[row]), str(codes[row, i]), channels[columns[i]].label)
            for row, i in zip(rows, which, strict=True)
        ]
        last = codes[-1]
    return marks
