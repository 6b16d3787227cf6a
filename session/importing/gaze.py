"""A tracker's samples on the EEG's time axis, in degrees from the screen's centre."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats, Ints
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.eyelink import Tracked
from sidelong.session.importing.onsets import code_of, tally
from sidelong.session.importing.recording import Recording
from sidelong.session.importing.settings import ImportSettings, ScreenSettings

MAX_DRIFT = 5e-4
"""Crystals differ by tens of parts in a million; more than this is a wrong pairing."""
FEWEST_EVENTS = 3
_APART_S = 1e8
"""Events of different kinds are moved this far apart, so that one search pairs like with like."""
_MOST_PAIRS = 4_000_000


class Events(NamedTuple):
    """Times in seconds, in order, and a number for each one's kind."""

    times: Floats
    kinds: Ints


class Line(NamedTuple):
    """theirs = ours + offset_s + drift × ours."""

    offset_s: float
    drift: float
    matched: int
    worst_s: float
    """The largest error among the matched events."""

    def ours(self, theirs: Floats) -> Floats:
        """Their times on our clock."""
        return (theirs - self.offset_s) / (1 + self.drift)


def match_clocks(ours: Events, theirs: Events, tolerance_s: float) -> Line | None:
    """The line that pairs most events; None if too few fit, or another line fits as many.

    A few of our events are each tried against all of theirs of that kind. Evenly spaced events of
    one kind fit a shift by a whole trial too, and only the count at the ends tells those apart.
    """
    if min(len(ours.times), len(theirs.times)) < FEWEST_EVENTS:
        return None
    keys = np.sort(theirs.times + theirs.kinds * _APART_S)

    def errors(predicted: Floats, kinds: Ints) -> Floats:
        wanted = predicted + kinds * _APART_S
        after = np.clip(np.searchsorted(keys, wanted), 1, len(keys) - 1)
        early, late = keys[after - 1] - wanted, keys[after] - wanted
        nearest: Floats = np.where(np.abs(early) < np.abs(late), early, late)
        return nearest

    lines = []
    for anchor in np.unique(np.linspace(0, len(ours.times) - 1, 7).astype(int)):
        offsets = theirs.times[theirs.kinds == ours.kinds[anchor]] - ours.times[anchor]
        distance = np.abs(ours.times - ours.times[anchor])
        near = np.argsort(distance)[: max(8, _MOST_PAIRS // max(1, len(offsets)))]
        slack = 2 * tolerance_s + MAX_DRIFT * distance
        misses = np.abs(errors(ours.times[near] + offsets[:, None], ours.kinds[near]))
        for offset in offsets[np.argsort(-(misses < slack[near]).sum(axis=1), kind="stable")[:4]]:
            error = errors(ours.times + offset, ours.kinds)
            if (fits := np.abs(error) < slack).sum() < FEWEST_EVENTS:
                continue
            drift, shift = _robust_line(ours.times[fits], error[fits])
            predicted = ours.times * (1 + drift) + offset + shift
            error = errors(predicted, ours.kinds)
            if (fits := np.abs(error) <= tolerance_s).sum() >= FEWEST_EVENTS:
                worst = float(np.abs(error[fits]).max())
                lines.append(Line(float(offset + shift), drift, int(fits.sum()), worst))
    if not lines:
        return None
    best = max(lines, key=lambda line: (line.matched, -line.worst_s))
    middle = np.median(theirs.times, keepdims=True)
    rivals = [line for line in lines if abs(line.ours(middle) - best.ours(middle)) > 0.1]
    if best.matched < 0.6 * min(len(ours.times), len(theirs.times)):
        return None
    return None if any(line.matched == best.matched for line in rivals) else best


def _robust_line(times: Floats, errors: Floats) -> tuple[float, float]:
    """Slope and intercept by medians, which a few false pairs do not move."""
    half = len(times) // 2
    spans = np.maximum(times[-half:] - times[:half], 1e-9)
    slope = np.clip(np.median((errors[-half:] - errors[:half]) / spans), -MAX_DRIFT, MAX_DRIFT)
    return float(slope), float(np.median(errors - slope * times))


Labelled = list[tuple[float, str]]


@dataclass
class Gaze:
    """Samples as a session holds them, and for `session.json`, how they were made."""

    times: Floats
    values: Floats
    """x_deg, y_deg and pupil."""
    facts: dict[str, Any]
    notes: list[str]


def align_gaze(
    tracked: Tracked, recording: Recording, rows: pd.DataFrame, settings: ImportSettings
) -> Gaze:
    """Align by the triggers or messages that the two files share."""
    samples = np.concatenate(tracked.blocks)
    samples = samples[np.argsort(samples[:, 0], kind="stable")]
    tolerance_s, rate = settings.gaze.tolerance_ms / 1000 + 1 / recording.rate_hz, recording.rate_hz
    tries = [
        (how, _lines(ours, theirs, recording, tolerance_s), len(ours))
        for how, ours, theirs in _shared(tracked, recording, rows, settings.gaze.message)
    ]
    tries = [found for found in tries if found[1]]
    if not tries:
        raise _unaligned(tracked, recording, settings.gaze.message)
    how, lines, total = max(tries, key=lambda found: sum(line.matched for line, *_ in found[1]))
    parts = []
    for line, start, stop in lines:
        first, last = np.searchsorted(line.ours(samples[:, 0]), [start / rate, stop / rate])
        parts.append(np.column_stack([line.ours(samples[first:last, 0]), samples[first:last, 1:]]))
    samples, notes = np.concatenate(parts), list[str]()
    matched = sum(line.matched for line, *_ in lines)
    if matched < 0.9 * total:
        notes.append(f"Gaze was aligned by {how}, but only {matched} of {total} events paired up.")
    values, screen = in_degrees(samples[:, 1:], tracked, settings.display, notes)
    facts = {
        "file": tracked.path.name,
        "eye": "cyclopean" if len(tracked.eyes) > 1 else next(iter(tracked.eyes)),
        "aligned_by": how,
        "events": matched,
        "worst_ms": round(1000 * max(line.worst_s for line, *_ in lines), 2),
        **screen,
    }
    return Gaze(samples[:, 0], values, facts, notes)


def in_degrees(
    samples: Floats, tracked: Tracked, screen: ScreenSettings, notes: list[str]
) -> tuple[Floats, dict[str, Any]]:
    """From pixels with y downwards, scaled as a live session scales them."""
    corners = (0, 0, *np.subtract(screen.size_px, 1)) if screen.size_px else tracked.screen_px
    if corners is None:
        raise InputError(
            f"{tracked.path} does not say how large the screen is. Give it, as in "
            '--set "display.size_px=[1920, 1080]".'
        )
    left, top, right, bottom = corners
    width, height = (int(span + span % 2) for span in (right - left, bottom - top))  # W-1 or W
    remedy = "Give --set display.width_cm=CM and --set display.distance_cm=CM."
    if screen.width_cm and screen.distance_cm:
        px_per_deg = screen.distance_cm * math.radians(1) * width / screen.width_cm
    elif tracked.px_per_deg and (px_per_deg := float(np.median(tracked.px_per_deg))) > 0:
        notes.append(
            f"Gaze was turned into degrees by the tracker's own {px_per_deg:.1f} pixels a degree, "
            f"which is only right if its Host was told the true geometry. {remedy}"
        )
    else:
        raise InputError(f"{tracked.path} does not say how many pixels a degree is. {remedy}")
    origin, scale = [left + width / 2, top + height / 2, 0], [px_per_deg, -px_per_deg, 1]
    return (samples - origin) / scale, {"size_px": [width, height], "px_per_deg": px_per_deg}


def _shared(
    tracked: Tracked, recording: Recording, rows: pd.DataFrame, message: str
) -> Iterator[tuple[str, Labelled, Labelled]]:
    """Each way in which the two files may have logged the same events."""
    if message:
        pattern = re.compile(re.escape(message).replace(r"\*", ".*?") + r"(?!\w)", re.IGNORECASE)
        theirs = [(time, "") for time, text in tracked.messages if pattern.match(text)]
        known = rows[rows["onset"].notna()]
        for onsets in (known.groupby("attempt")["onset"].min(), known["onset"]):
            yield f"the message '{message}'", [(float(onset), "") for onset in onsets], theirs
        return
    ours = [(mark.place / recording.rate_hz, _label(mark.name)) for mark in recording.marks]
    families: dict[str, Labelled] = defaultdict(list)
    families["shared triggers"] = [(time, str(code)) for time, code in tracked.inputs[1:] if code]
    for time, text in tracked.messages:
        families["shared messages"].append((time, _label(text)))
        if coded := re.fullmatch(r"(\D{1,40}?)[\s:=_]*(\d{1,9})", text):  # such as SYNC 12
            families[f"the messages '{coded[1]} N'"].append((time, _label(coded[2])))
    names = {label for _, label in ours}
    for how, theirs in families.items():
        if both := names & {label for _, label in theirs}:
            yield how, [e for e in ours if e[1] in both], [e for e in theirs if e[1] in both]


def _label(text: str) -> str:
    return code_of(text) or " ".join(text.casefold().split())


def _lines(
    ours: Labelled, theirs: Labelled, recording: Recording, tolerance_s: float
) -> list[tuple[Line, int, int]]:
    """Lines between the clocks, each with the places that it holds for.

    One line serves unless the EEG was paused or cut into epochs, for a time that nobody noted.
    """
    numbers = {label: number for number, label in enumerate({label for _, label in ours})}

    def events(labelled: Labelled) -> Events:
        known = sorted(pair for pair in labelled if math.isfinite(pair[0]))
        kinds = np.array([numbers.get(label, -1) for _, label in known], int)
        return Events(np.array([time for time, _ in known]), kinds)

    eeg, eye, stretches = events(ours), events(theirs), recording.stretches
    whole = match_clocks(eeg, eye, tolerance_s)
    owners = stretches.holding(eeg.times * recording.rate_hz)
    if whole and (len(stretches.rows) == 1 or whole.matched >= (owners >= 0).sum()):
        return [(whole, 0, stretches.end)]
    in_step = np.array_equal(eeg.kinds, eye.kinds) and len(stretches.rows) > 1
    lines = []
    for owner in np.unique(owners[owners >= 0]):
        mine, start = owners == owner, int(stretches.places[owner])
        line = match_clocks(Events(eeg.times[mine], eeg.kinds[mine]), eye, tolerance_s)
        if line is None and in_step:  # too few in an epoch, but the two lists agree throughout
            offsets = eye.times[mine] - eeg.times[mine]
            if np.ptp(offsets) <= 2 * tolerance_s:
                line = Line(
                    float(np.median(offsets)), 0.0, len(offsets), float(np.ptp(offsets)) / 2
                )
        lines += [(line, start, start + int(stretches.lengths[owner]))] if line else []
    if whole and whole.matched >= sum(line.matched for line, *_ in lines):
        return [(whole, 0, stretches.end)]
    return lines


def _unaligned(tracked: Tracked, recording: Recording, message: str) -> InputError:
    words = Counter(text.split()[0] for _, text in tracked.messages if text[:1].isalnum())
    what = f"'{message}' and the trials' onsets" if message else "their triggers and messages"
    return InputError(
        f"{tracked.path} cannot be aligned with the EEG: {what} do not pair up in just one way. "
        "Check that they are of the same session, and name the message that was sent at each "
        "trial's onset with --set gaze.message=TEXT. The tracker's messages: "
        f"{listed((f'{word} ({count})' for word, count in words.most_common()), 25) or 'none'}. "
        f"The EEG's markers: {tally(recording.marks)}."
    )
