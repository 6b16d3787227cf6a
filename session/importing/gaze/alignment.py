"""Putting a tracker's samples on the EEG's time axis, in degrees from the screen's centre.

The two clocks are aligned by events that both files have, though either may have missed some.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.gaze.eyelink import TrackerFile
from sidelong.session.importing.markers import code_of, count_markers
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import ImportSettings, ScreenSettings
from sidelong.session.messages import Eye

MAX_DRIFT = 5e-4
"""Clocks differ by tens of parts in a million. A larger drift than this is a wrong pairing."""
MIN_EVENTS = 3
_APART_S = 1e8
"""Events of different kinds are moved this far apart, so that one search pairs only equal kinds."""
_MAX_PAIRS = 4_000_000


class ClockEvents(NamedTuple):
    """The times of events in seconds, in order, and a number for each one's kind."""

    times: Floats
    kinds: Ints


class ClockFit(NamedTuple):
    """How two clocks relate: tracker time = EEG time + offset_s + drift × EEG time."""

    offset_s: float
    drift: float
    matched: int
    worst_s: float
    """The largest error among the matched events."""

    def to_eeg_time(self, in_tracker: Floats) -> Floats:
        """Convert times on the tracker's clock to the EEG's clock."""
        return (in_tracker - self.offset_s) / (1 + self.drift)


def match_clocks(
    in_eeg: ClockEvents, in_tracker: ClockEvents, tolerance_s: float
) -> ClockFit | None:
    """Return the fit that pairs most events. None if too few pair up, or two fits are as good.

    A few of the EEG's events are each tried against all the tracker's of that kind. Evenly spaced
    events of one kind also fit when shifted by a whole trial. Only the events at the ends
    distinguish those fits.
    """
    if min(len(in_eeg.times), len(in_tracker.times)) < MIN_EVENTS:
        return None
    keys = np.sort(in_tracker.times + in_tracker.kinds * _APART_S)

    def errors(predicted: Floats, kinds: Ints) -> Floats:
        wanted = predicted + kinds * _APART_S
        after = np.clip(np.searchsorted(keys, wanted), 1, len(keys) - 1)
        early, late = keys[after - 1] - wanted, keys[after] - wanted
        nearest: Floats = np.where(np.abs(early) < np.abs(late), early, late)
        return nearest

    lines = []
    for anchor in np.unique(np.linspace(0, len(in_eeg.times) - 1, 7).astype(int)):
        offsets = in_tracker.times[in_tracker.kinds == in_eeg.kinds[anchor]] - in_eeg.times[anchor]
        distance = np.abs(in_eeg.times - in_eeg.times[anchor])
        near = np.argsort(distance)[: max(8, _MAX_PAIRS // max(1, len(offsets)))]
        slack = 2 * tolerance_s + MAX_DRIFT * distance
        misses = np.abs(errors(in_eeg.times[near] + offsets[:, None], in_eeg.kinds[near]))
        for offset in offsets[np.argsort(-(misses < slack[near]).sum(axis=1), kind="stable")[:4]]:
            error = errors(in_eeg.times + offset, in_eeg.kinds)
            if (fits := np.abs(error) < slack).sum() < MIN_EVENTS:
                continue
            drift, shift = _robust_line(in_eeg.times[fits], error[fits])
            predicted = in_eeg.times * (1 + drift) + offset + shift
            error = errors(predicted, in_eeg.kinds)
            if (fits := np.abs(error) <= tolerance_s).sum() >= MIN_EVENTS:
                worst = float(np.abs(error[fits]).max())
                lines.append(ClockFit(float(offset + shift), drift, int(fits.sum()), worst))
    if not lines:
        return None
    best = max(lines, key=lambda line: (line.matched, -line.worst_s))
    if best.matched < 0.6 * min(len(in_eeg.times), len(in_tracker.times)):
        return None
    middle = np.median(in_tracker.times, keepdims=True)
    as_good = [line.to_eeg_time(middle) for line in lines if line.matched == best.matched]
    return None if any(abs(time - best.to_eeg_time(middle)) > 0.1 for time in as_good) else best


def _robust_line(times: Floats, errors: Floats) -> tuple[float, float]:
    """Return the slope and intercept by medians, which a few false pairs do not affect."""
    half = len(times) // 2
    spans = np.maximum(times[-half:] - times[:half], 1e-9)
    slope = np.clip(np.median((errors[-half:] - errors[:half]) / spans), -MAX_DRIFT, MAX_DRIFT)
    return float(slope), float(np.median(errors - slope * times))


LabelledTimes = list[tuple[float, str]]
"""Events as their times in seconds and their labels."""


@dataclass
class AlignedGaze:
    """Gaze samples as a session holds them."""

    times: Floats
    values: Floats
    """The columns x_deg, y_deg and pupil."""
    facts: dict[str, Any]
    """How the samples were aligned and scaled, for `session.json`."""
    notes: list[str]


def align_gaze(
    gaze_file: TrackerFile, recording: SourceRecording, rows: pd.DataFrame, settings: ImportSettings
) -> AlignedGaze:
    """Align a tracker's samples with the EEG, by the triggers or messages that both files have."""
    blocks = np.repeat(range(len(gaze_file.blocks)), [*map(len, gaze_file.blocks)])
    samples = np.column_stack([np.concatenate(gaze_file.blocks), blocks])
    samples = samples[np.argsort(samples[:, 0], kind="stable")]
    message, rate = settings.gaze.message, recording.rate_hz
    tolerance_s = settings.gaze.tolerance_ms / 1000 + 1 / rate
    tries = [
        (how, fits, len(in_eeg))
        for how, in_eeg, in_tracker in _shared_events(gaze_file, recording, rows, message)
        if (fits := _fit_clocks(in_eeg, in_tracker, recording, tolerance_s))
    ]
    if not tries:
        raise _alignment_error(gaze_file, recording, message)
    how, lines, total = max(tries, key=lambda found: sum(line.matched for line, *_ in found[1]))
    parts = []
    for line, start, stop in lines:
        times = line.to_eeg_time(samples[:, 0])
        first, last = np.searchsorted(times, [start / rate, stop / rate])
        parts.append(np.column_stack([times[first:last], samples[first:last, 1:]]))
    samples, notes = np.concatenate(parts), list[str]()
    matched = sum(line.matched for line, *_ in lines)
    if matched < 0.9 * total:
        notes.append(f"Gaze was aligned by {how}, but only {matched} of {total} events paired up.")
    eyes = np.array(gaze_file.eyes, object)[samples[:, 4].astype(int)]
    tracked = eye_facts(samples[:, 0], eyes)
    notes += _missing_gaze_warnings(gaze_file.path, samples, eyes, tracked, settings.gaze.eye)
    values, screen = in_degrees(samples[:, 1:4], gaze_file, settings.display, notes)
    facts = {
        "file": gaze_file.path.name,
        **tracked,
        "aligned_by": how,
        "events": matched,
        "worst_ms": round(1000 * max(line.worst_s for line, *_ in lines), 2),
        **screen,
    }
    return AlignedGaze(samples[:, 0], values, facts, notes)


def eye_facts(times: Floats, eyes: Array) -> dict[str, Any]:
    """Say which eye the samples begin with and, if it changes, when and to which.

    `eyes` has each sample's `Eye`, or None.
    """
    known = pd.notna(eyes)
    times, eyes = times[known], eyes[known]
    first: Eye | None = eyes[0] if len(eyes) else None
    changes = [[float(times[at]), eyes[at]] for at in np.flatnonzero(eyes[1:] != eyes[:-1]) + 1]
    return {"eye": first} | ({"eye_changes": changes} if changes else {})


def _missing_gaze_warnings(
    path: Path, samples: Floats, eyes: Array, tracked: dict[str, Any], wanted: str
) -> Iterator[str]:
    """Yield warnings if the eye changes or is missing. `samples` begin with time and x."""
    if (absent := pd.isna(eyes)).any():
        yield (
            f"{path.name} lacks the {wanted} eye in {absent.mean():.0%} of its samples, first at "
            f"{samples[absent.argmax(), 0]:.1f} s, so gaze is missing there. To use whichever eye "
            "was recorded, remove gaze.eye."
        )
    elif changes := tracked.get("eye_changes"):
        names = {"left": "the left eye", "right": "the right eye", "cyclopean": "both eyes' mean"}
        later = listed((f"{names[eye]} from {time:.1f} s" for time, eye in changes), 4)
        yield (
            f"The tracked eye changes in {path.name}: gaze is {names[eyes[0]]} at first, then "
            f"{later}. To keep to one, --set gaze.eye=left or right."
        )
    if np.isnan(samples[:, 1]).all():
        yield (
            f"{path.name} has no gaze during the EEG: the eye was never found, or the tracker was "
            "set to save no gaze position or no pupil size."
        )


def in_degrees(
    samples: Floats, gaze_file: TrackerFile, screen: ScreenSettings, notes: list[str]
) -> tuple[Floats, dict[str, Any]]:
    """Convert pixels with y downwards to degrees, as a live session does. Also return the scale."""
    screens = [(0, 0, *np.subtract(screen.size_px, 1))] if screen.size_px else gaze_file.screens_px
    if not screens:
        raise InputError(
            f"{gaze_file.path} does not say how large the screen is. Give it, as in "
            '--set "display.size_px=[1920, 1080]".'
        )
    left, top, right, bottom = screens[0]
    width, height = (int(span + span % 2) for span in (right - left, bottom - top))  # W-1 or W
    if np.ptp(screens, axis=0).max() > 1:
        notes.append(
            f"{gaze_file.path.name} states screens of several sizes, and all its gaze was taken to "
            f"be on that of {width} × {height} pixels. If the trials had another, give it with "
            '--set "display.size_px=[WIDTH, HEIGHT]".'
        )
    remedy = "Give --set display.width_cm=CM and --set display.distance_cm=CM."
    if screen.width_cm and screen.distance_cm:
        px_per_deg = screen.distance_cm * math.radians(1) * width / screen.width_cm
    elif gaze_file.px_per_deg and (px_per_deg := float(np.median(gaze_file.px_per_deg))) > 0:
        notes.append(
            f"Gaze was turned into degrees by the tracker's own {px_per_deg:.1f} pixels a degree, "
            f"which is only right if its Host was told the true geometry. {remedy}"
        )
    else:
        raise InputError(f"{gaze_file.path} does not say how many pixels a degree is. {remedy}")
    origin, scale = [left + width / 2, top + height / 2, 0], [px_per_deg, -px_per_deg, 1]
    return (samples - origin) / scale, {"size_px": [width, height], "px_per_deg": px_per_deg}


def _shared_events(
    gaze_file: TrackerFile, recording: SourceRecording, rows: pd.DataFrame, message: str
) -> Iterator[tuple[str, LabelledTimes, LabelledTimes]]:
    """Yield each way in which the two files may have the same events: its name and both lists."""
    if message:
        pattern = re.compile(re.escape(message).replace(r"\*", ".*?") + r"(?!\w)", re.IGNORECASE)
        in_tracker = [(time, "") for time, text in gaze_file.messages if pattern.match(text)]
        known = rows[rows["onset"].notna()]
        for onsets in (known.groupby("attempt")["onset"].min(), known["onset"]):
            yield f"the message '{message}'", [(float(onset), "") for onset in onsets], in_tracker
        return
    in_eeg = [(mark.place / recording.rate_hz, _label(mark.name)) for mark in recording.marks]
    families: dict[str, LabelledTimes] = defaultdict(list)
    families["shared triggers"] = [(time, str(code)) for time, code in gaze_file.inputs[1:] if code]
    for time, text in gaze_file.messages:
        families["shared messages"].append((time, _label(text)))
        if coded := re.fullmatch(r"(\D{1,40}?)[\s:=_]*(\d{1,9})", text):  # such as SYNC 12
            families[f"the messages '{coded[1]} N'"].append((time, _label(coded[2])))
    names = {label for _, label in in_eeg}
    for how, in_tracker in families.items():
        if both := names & {label for _, label in in_tracker}:
            yield how, [e for e in in_eeg if e[1] in both], [e for e in in_tracker if e[1] in both]


def _label(text: str) -> str:
    return code_of(text) or " ".join(text.casefold().split())


def _fit_clocks(
    in_eeg: LabelledTimes, in_tracker: LabelledTimes, recording: SourceRecording, tolerance_s: float
) -> list[tuple[ClockFit, int, int]]:
    """Return fits between the clocks, each with the first and last place that it is valid for.

    One fit is enough unless the EEG was paused or cut into epochs, for a time that is not known.
    """
    labels = sorted({label for _, label in in_eeg})  # their order changes the rounding
    numbers = {label: number for number, label in enumerate(labels)}

    def events(labelled: LabelledTimes) -> ClockEvents:
        known = sorted(pair for pair in labelled if math.isfinite(pair[0]))
        kinds = np.array([numbers.get(label, -1) for _, label in known], int)
        return ClockEvents(np.array([time for time, _ in known]), kinds)

    eeg, eye, stretches = events(in_eeg), events(in_tracker), recording.stretches
    whole = match_clocks(eeg, eye, tolerance_s)
    owners = stretches.holding(eeg.times * recording.rate_hz)
    if whole and (len(stretches.rows) == 1 or whole.matched >= (owners >= 0).sum()):
        return [(whole, 0, stretches.end)]
    in_step = np.array_equal(eeg.kinds, eye.kinds) and len(stretches.rows) > 1
    lines = []
    for owner in np.unique(owners[owners >= 0]):
        mine, start = owners == owner, int(stretches.places[owner])
        line = match_clocks(ClockEvents(eeg.times[mine], eeg.kinds[mine]), eye, tolerance_s)
        if line is None and in_step:  # too few in an epoch, but the two lists agree throughout
            offsets = eye.times[mine] - eeg.times[mine]
            if (worst_s := float(np.ptp(offsets)) / 2) <= tolerance_s:
                line = ClockFit(float(np.median(offsets)), 0.0, len(offsets), worst_s)
        lines += [(line, start, start + int(stretches.lengths[owner]))] if line else []
    if whole and whole.matched >= sum(line.matched for line, *_ in lines):
        return [(whole, 0, stretches.end)]
    return lines


def _alignment_error(
    gaze_file: TrackerFile, recording: SourceRecording, message: str
) -> InputError:
    words = Counter(text.split()[0] for _, text in gaze_file.messages if text[:1].isalnum())
    what = f"'{message}' and the trials' onsets" if message else "their triggers and messages"
    return InputError(
        f"{gaze_file.path} cannot be aligned with the EEG: {what} do not pair up in just one way. "
        "Check that they are of the same session, and name the message that was sent at each "
        "trial's onset with --set gaze.message=TEXT. The tracker's messages: "
        f"{listed((f'{word} ({count})' for word, count in words.most_common()), 25) or 'none'}. "
        f"The EEG's markers: {count_markers(recording.marks)}."
    )
