"""The trials that a design's `[markers]` find in a recording."""

import numpy as np
import pandas as pd

from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.importing.markers import code_of, count_markers
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
)
from sidelong.session.lab_markers.trials import find_trials
from sidelong.session.storage.trials import Outcome


def rows_from_markers(recording: SourceRecording, design: Design) -> pd.DataFrame:
    """Return a row for each trial that the design's `[markers]` find in a recording.

    Onsets are on the session's time axis. Warnings are added to the recording's notes.
    """
    marks, rate = _markers_of_source(recording, design.markers), recording.rate_hz
    found, warnings = find_trials(design, ((mark.place / rate, mark.text) for mark in marks))
    rows = pd.DataFrame(found, range(1, len(found) + 1))
    if not found or not (completed := rows["outcome"] == Outcome.COMPLETED).any():
        faults = f" whole: each has {listed(rows['fault'].unique())}" if found else ""
        raise InputError(
            f"The design's [markers] find no trial in {recording.path}{faults}. Change the "
            f"patterns to fit its markers: {count_markers(marks)}."
        )
    outside = completed & (recording.stretches.holding(rows["onset"].to_numpy(float) * rate) < 0)
    if outside.any():
        rows.loc[outside, ["outcome", "fault"]] = Outcome.FAULT.value, "no EEG at the onset"
        warnings.append(
            f"Trials {listed(rows.index[outside], 6)} begin where the recording has no samples. "
            "They are kept with the outcome 'fault', and not analysed."
        )
    if not design.markers.target:
        warnings.append(
            "The design's [markers] have no pattern for the target, so no trial can be trained on "
            "or scored. Add one, such as target = '^cue/(.+)'."
        )
    recording.notes += warnings
    faults = rows["fault"].replace("", np.nan)
    rows = rows.assign(attempt=rows.index, trial=rows.index, phase="main", fault=faults)
    return rows if faults.notna().any() else rows.drop(columns="fault")


def _markers_of_source(recording: SourceRecording, markers: MarkerMap) -> list[SourceMarker]:
    """Return the markers of the stream or channel that the design names.

    Only an XDF file keeps streams apart. So a design that was written for `listen` also fits the
    file that the amplifier's own program saved.
    """
    wanted, marks = markers.stream or markers.channel, recording.marks
    own = [mark for mark in marks if mark.kind == wanted]
    own = own or [mark for mark in marks if mark.kind.casefold() == wanted.casefold()]
    if wanted and own:
        recording.require_timed(own)
        return own
    if wanted and ".xdf" in recording.path.name.lower():
        setting, sources = "stream" if markers.stream else "channel", {mark.kind for mark in marks}
        raise InputError(
            f"{recording.path} has no markers from '{wanted}'.{did_you_mean(wanted, sources)} It "
            f"has markers from: {listed(sorted(sources)) or 'nowhere'}. Correct markers.{setting}."
        )
    marks = [mark for mark in marks if mark.kind not in recording.mistimed] or marks
    recording.require_timed(marks)
    if markers.channel:  # BrainVision Recorder saves the trigger 12 as the stimulus `S 12`
        return [
            mark._replace(name=code_of(mark.name) or mark.name) if mark.kind == "Stimulus" else mark
            for mark in marks
        ]
    return marks
