"""Finding markers, and BioSemi's pauses, in a recording's trigger channels."""

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import listed
from sidelong.session.importing.recording import MAX_EVENTS, SourceMarker, SourceRecording
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.importing.trigger_codes import (
    CODE_BITS,
    HIGH_BYTE,
    LOW_BYTE,
    PAUSE_BIT,
    RunCollector,
    Runs,
    from_rest,
    has_two_devices,
    has_wide_codes,
    is_status,
    is_wiring,
    resting_value,
    too_many_changes,
    without_steps,
)

_STEP_S = 0.0005
"""A port's lines settle within this time, or else within one sample."""
_FIRST_PULSE_SAMPLES = 64
"""A code that is there from the first sample is a marker only if it ends sooner than this."""
_MAX_LEVELS = 64
"""A channel of fractions with more different values than this is a waveform."""


def read_triggers(recording: SourceRecording, settings: ChannelSettings, markers: bool) -> None:
    """Add the pauses that BioSemi's Status channel marks and, if asked, the channels' markers."""
    labels = {
        column: channel.label
        for column, channel in enumerate(recording.channels)
        if channel.type == "Trigger" and (markers or is_status(channel.label))
    }
    pauses = list[float]()
    for label, runs in zip(labels.values(), _runs(recording, [*labels]), strict=True):
        channel = _TriggerChannel(recording, label, settings)
        pauses += channel.pauses(runs).tolist()
        if markers:
            recording.marks += channel.marks(runs)
    recording.add_pauses(pauses)


def _runs(recording: SourceRecording, columns: list[int]) -> list[Runs]:
    if recording.trigger_runs:
        return [recording.trigger_runs(column) for column in columns]
    collectors = [RunCollector(recording.path) for _ in columns]
    for block in recording.blocks() if columns else ():
        for column, collector in zip(columns, collectors, strict=True):
            if len(block):
                collector.add(block[:, column])
    return [collector.runs() for collector in collectors]


class _TriggerChannel:
    """Turns one channel's values into markers, and notes whatever it has to interpret."""

    def __init__(self, recording: SourceRecording, label: str, settings: ChannelSettings) -> None:
        self.recording, self.label, self.mask = recording, label, settings.trigger_mask
        self.literal = settings.trigger_codes == "stored"
        self.inverted = settings.trigger_codes == "inverted"
        self.masked = self.literal or self.mask != CODE_BITS
        """Whether the user has said which bits hold the code."""

    def pauses(self, runs: Runs) -> Floats:
        """Return the places at which BioSemi's recorder resumed after a pause."""
        whole = _rounded(runs)
        if not is_status(self.label) or self.mask & PAUSE_BIT or has_wide_codes(whole):
            return np.empty(0)
        if not _is_whole(runs.values) or -CODE_BITS <= whole.values.min() < 0:
            return np.empty(0)  # the bits are lost, or only repeat the sign of a 16-bit number
        bit = whole.bits(PAUSE_BIT)
        return self._places(bit, bit.starts[1:][bit.values[1:] != 0])

    def marks(self, runs: Runs) -> list[SourceMarker]:
        """Return a marker wherever the channel changes to a code, also from another code."""
        runs = runs if self.literal else self._unscaled(runs)
        if not (whole := _is_whole(runs.values)) and not self.literal:
            if len(np.unique(runs.values)) <= _MAX_LEVELS:
                return self._marks_of_fractions(runs)
            self._note(
                "does not hold whole numbers, as if it were filtered, resampled or an analogue "
                "sensor's. They were rounded, which can make false markers. Use the original "
                "recording, or list the channel in eeg.aux_channels."
            )
        runs = _rounded(runs)
        if runs.commonest == -1 == runs.values.min() or self.literal:
            runs = runs.with_values(np.where(runs.values == -1, 0, runs.values))  # the actiCHamp's
        stored = runs.bits(self.mask)
        if self.literal:
            codes = runs if self.mask == CODE_BITS and has_wide_codes(runs) else stored
            return self._marks_of(codes, codes)
        if not self.masked and -LOW_BYTE <= runs.values.min() < 0 <= runs.commonest:
            self._note(
                f"holds negative codes: {_listed(runs.values[runs.values < 0])}. If they stand for "
                "128 to 255, set eeg.trigger_mask=255."
            )
            return self._marks_of(runs, stored)
        codes = self._code_bits(runs)
        if self.inverted:
            codes = codes.with_values(codes.values ^ int(codes.commonest))
        if len(codes.values) > codes.end / 2 and whole:
            self._note(
                "changes at most of its samples, as an analogue sensor or a counter does, and each "
                "change became a marker. If it holds no codes, list it in eeg.aux_channels."
            )
        ports = self._ports(self._settled(codes))
        marks = [mark for port in ports for mark in self._marks_of(self._codes(port), stored)]
        return sorted(marks, key=lambda mark: mark.place)

    def _unscaled(self, runs: Runs) -> Runs:
        """Undo the factor of a million that codes get when a program takes them for voltages."""
        values = runs.values.astype(float)
        if (largest := np.abs(values).max()) < 0.1 and _is_whole(values * 1e6):
            return runs.with_values(values * 1e6)
        millions = np.rint(values / 1e6)
        if largest < 1e6 or not np.allclose(values / 1e6, millions, rtol=3e-7, atol=0):
            return runs
        self._note_change("holds only millions, as when MNE exports it. They were divided by 1e6.")
        return runs.with_values(millions)

    def _marks_of_fractions(self, runs: Runs) -> list[SourceMarker]:
        """Return a marker for each level. A coarse scale may store 0 as a value near it."""
        if abs(rest := runs.commonest) < 0.02 * np.abs(runs.values).max():
            runs = runs.with_values(np.where(runs.values == rest, 0, runs.values))
        levels = runs.values[runs.values != 0]
        self._note(f"holds fractions, which name its markers: {_listed(levels)}.")
        return self._marks_of(runs, runs)

    def _code_bits(self, runs: Runs) -> Runs:
        """Drop the bits above the 16th, unless they are part of the codes."""
        if self.masked or runs.values.min() < 0:
            return runs.bits(self.mask)
        if has_wide_codes(runs):
            return runs
        if len(runs.bits(~CODE_BITS).values) > 1 and not is_status(self.label):
            self._note(
                "has bits above the 16th that change on their own. They were taken as the "
                f"amplifier's status. If they are codes, set eeg.trigger_mask={2**31 - 1}."
            )
        return runs.bits(CODE_BITS)

    def _settled(self, runs: Runs) -> Runs:
        longest = max(1, int(_STEP_S * self.recording.rate_hz / runs.rows_per_sample))
        settled, steps = without_steps(runs, longest)
        if steps.any():
            self._note_change(
                f"passes through another value ({_listed(runs.values[steps])}) for a moment at "
                f"{steps.sum()} of its changes, as when a port's lines do not switch together. "
                "Those values are not markers."
            )
        codes, short = settled.values, settled.lengths <= longest
        rising = short[:-1] & (codes[:-1] != 0) & (codes[:-1] & ~codes[1:] == 0)
        if rising.any() and short[codes != 0].mean() < 0.5:
            self._note(
                f"has {rising.sum()} very short codes ({_listed(codes[:-1][rising])}) just before "
                "another. They were kept, but may only be lines that rose early. Check the "
                "number of markers against the trials."
            )
        return settled

    def _ports(self, runs: Runs) -> list[Runs]:
        """Split the two bytes if they are not one code, as with a response box or unused inputs."""
        low, high = runs.bits(LOW_BYTE), runs.bits(HIGH_BYTE)
        overlap = (runs.values & LOW_BYTE != 0) & (runs.values & HIGH_BYTE != 0)
        if runs.values.max() > CODE_BITS or not overlap.any():
            return [runs]
        if len(high.values) == 1 and (high.values[0] == HIGH_BYTE or not low.values.all()):
            example = runs.values[overlap][0]
            self._note_change(
                f"has unused inputs that stay high. They were ignored, so that {example} is the "
                f"marker {example & LOW_BYTE}, as with eeg.trigger_mask=255."
            )
            return [low]
        if has_two_devices(runs):
            self._note_change(
                "has two bytes that change independently, as with stimuli and responses. Each "
                "gives its own markers: 1 to 255, and multiples of 256."
            )
            return [low, high]
        return [runs]

    def _codes(self, port: Runs) -> Runs:
        """Return a port's codes, with 0 between them."""
        if rest := resting_value(port):
            port = self._from_rest(port, rest)
        values = port.values
        first, added, again, last = values[:-3], values[1:-2], values[2:-1], values[3:]
        twice = (first == again) & (first != 0) & (added & first == first) & (last == 0)
        if twice.any():
            self._note(
                f"returns to a code ({_listed(first[twice])}) after other lines were on with it, "
                "which gives that marker twice. If those lines are a response box, set "
                "eeg.trigger_mask to the sum of the stimulus lines' values."
            )
        return port

    def _from_rest(self, port: Runs, rest: int) -> Runs:
        """Allow for a resting value that wiring explains. Any other stays, as a held code would."""
        pulses = port.values[port.values != rest]
        if not pulses.any():
            self._note(
                f"is at {rest} for most of the time, and its markers are where it rises from 0. If "
                "its drops to 0 are the events, set eeg.trigger_codes=inverted."
            )
        elif is_wiring(rest) and pulses.all():
            port, how = from_rest(port, rest)
            self._note_change(f"rests at {rest}, and {how}.")
        elif (pulses & rest == rest).all() and not self.masked:
            self._note(
                f"rests at {rest}, which is part of all its codes. They were read as they are. If "
                f"that is a line which stays high, set eeg.trigger_mask={CODE_BITS & ~rest}."
            )
        return port

    def _marks_of(self, codes: Runs, stored: Runs) -> list[SourceMarker]:
        begins = codes.values != 0
        if begins[0] and (codes.lengths[0] >= _FIRST_PULSE_SAMPLES or len(begins) == 1):
            begins[0] = False
            if codes.values[0] in codes.values[1:] and not self.literal:
                self._note(
                    f"is at {codes.values[0]:.10g} when the recording begins. That is no marker, "
                    "because its onset was not recorded."
                )
        if len(self.recording.marks) + begins.sum() > MAX_EVENTS:
            raise too_many_changes(self.recording.path, MAX_EVENTS)
        starts, middles = codes.starts[begins], (codes.starts + codes.lengths // 2)[begins]
        places = self._places(codes, starts)
        recorded = self.recording.stretches.holding(places) >= 0
        as_stored = stored.values[np.searchsorted(stored.starts, middles, "right") - 1]
        columns = places[recorded], codes.values[begins][recorded], as_stored[recorded]
        return [
            SourceMarker(place, _name(code), self.label, stored="" if was == code else _name(was))
            for place, code, was in zip(*(column.tolist() for column in columns), strict=True)
        ]

    def _places(self, runs: Runs, samples: Array) -> Floats:
        """Return the places of the channel's samples. A faster channel's keep to their stretch."""
        rows, stretches = samples * runs.rows_per_sample, self.recording.stretches
        places = stretches.place_of(np.floor(rows))
        exact = places + rows % 1
        return np.where(stretches.holding(exact) == stretches.holding(places), exact, places)

    def _note(self, text: str) -> None:
        self.recording.notes.append(f"The trigger channel '{self.label}' {text}")

    def _note_change(self, text: str) -> None:
        self._note(f"{text} To read the values as they are, set eeg.trigger_codes=stored.")


def _rounded(runs: Runs) -> Runs:
    return runs.with_values(np.rint(np.clip(runs.values, -(2**53), 2**53)).astype(np.int64))


def _is_whole(values: Array) -> bool:
    """Whether the values are whole numbers, apart from errors that are small beside them."""
    return bool(np.abs(values - np.rint(values)).max() <= 0.01 * min(1, np.abs(values).max()))


def _name(code: float) -> str:
    return str(code) if isinstance(code, int) else f"{code:.6g}"


def _listed(values: Array) -> str:
    return listed(map(_name, np.unique(values).tolist()), 6)
