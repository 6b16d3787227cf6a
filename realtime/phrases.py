"""Estimates and markers in words, the same in the terminal and on the dashboard."""

import re
from collections.abc import Iterator, Mapping
from math import isfinite, nan

from sidelong.session import messages
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import Estimate, State
from sidelong.session.markers import Marker
from sidelong.session.presets import frequency_name

NOTICEABLE = 0.01
"""Neither `none` nor a runner-up is mentioned with a smaller probability."""
_SURE, _PROBABLE = 0.8, 0.62
_WIDEST_SD_DEG = 60
_BAR = 21
_WITHOUT_ESTIMATE = {
    State.IDLE: "between trials",
    State.UNTRAINED: "the decoder is not trained yet",
    State.STALE: "the EEG is stale",
}


def spoken(name: str) -> str:
    """A stimulus's name for a reader. Only those that Sidelong makes up change."""
    if hz := re.fullmatch(r"([0-9.]+)hz", name):
        return f"{hz[1]} Hz"
    return name


def feature_words(feature: str) -> str:
    """A feature's name for a reader."""
    return "orientation" if feature == "ori" else feature


def percent(probability: float) -> str:
    """A probability that rounding makes neither certain nor impossible."""
    if not isfinite(probability):
        return "–"
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def say_chance(probability: float) -> str:
    """The chance level."""
    return f"chance {100 * probability:.3g}%"


def compass(position_deg: float) -> str:
    """A position, anticlockwise from the right, in words."""
    names = ("right", "upper right", "top", "upper left", "left", "lower left", "bottom")
    return (*names, "lower right")[round(position_deg / 45) % 8]


def angle(value_deg: float, sd_deg: float = nan) -> str:
    """Empty if the angle is not known."""
    spread = f" ± {sd_deg:.0f}°" if isfinite(sd_deg) else ""
    return f"{value_deg:.0f}°{spread}" if isfinite(value_deg) else ""


def feature_deg(estimate: Estimate | None, feature: str) -> tuple[float, float]:
    """A feature's angle and its SD, each NaN unless the decoder gives it."""
    if estimate is None:
        return nan, nan
    return estimate.features_deg.get(feature, nan), getattr(estimate, f"{feature}_sd_deg", nan)


def by_frequency(estimate: Estimate) -> Mapping[str, float]:
    """For a task that flickers at frequencies which its design lacks: the likeliest of those."""
    known = isfinite(estimate.hz) and isfinite(estimate.confidence)
    return {frequency_name(estimate.hz): estimate.confidence} if known else {}


def leaders(estimate: Estimate) -> list[tuple[str, float]]:
    """The targets with their probabilities, likeliest first.

    What the design's stimuli leave over goes to `none`, also if it belongs to an unnamed frequency.
    """
    unnamed = by_frequency(estimate) if estimate.target in (None, NONE) else {}
    probabilities = unnamed or estimate.probabilities
    known = (item for item in probabilities.items() if item[0] != NONE or item[1] >= NOTICEABLE)
    return sorted(known, key=lambda item: -item[1])


def headline(estimate: Estimate, design: Design) -> str:
    """An estimate in a few words, which claim no more than its probability does."""
    if design.probes:
        return _position_headline(estimate)
    if not (ranked := leaders(estimate)):
        return "No evidence yet"
    name, probability = ranked[0]
    if probability < _PROBABLE:
        return "Not sure"
    verb = "Attending" if probability >= _SURE else "Probably"
    return f"{verb} {'none of them' if name == NONE else spoken(name)}, {percent(probability)}"


def say_angles(estimate: Estimate, design: Design) -> str:
    """The decoded features and positions; empty if there are none."""
    parts = ((name, angle(*value)) for name, value in _angles(estimate, design))
    return "   ".join(f"{name} {value}" for name, value in parts if value)


def say_estimate(estimate: Estimate, design: Design) -> str:
    """An estimate in one line."""
    if estimate.state != State.LIVE:
        return _WITHOUT_ESTIMATE[estimate.state]
    ranked = [] if design.probes else leaders(estimate)
    named = estimate.probabilities.keys() >= design.stimuli.keys()
    if ranked and named and len(design.names) == 2 and not estimate.probabilities.get(NONE):
        (first, p), (second, q) = ((spoken(n), estimate.probabilities[n]) for n in design.names)
        bar = "".join("O" if index == round(q * (_BAR - 1)) else "-" for index in range(_BAR))
        choice = f"{first} {p:4.0%} |{bar}| {q:4.0%} {second}"
    elif ranked:
        others = ranked[ranked[0][1] >= _PROBABLE :][:2]
        rest = ", ".join(f"{spoken(name)} {percent(p)}" for name, p in others if p >= NOTICEABLE)
        choice = headline(estimate, design) + (f" ({rest})" if rest else "")
    else:
        choice = ""
    return "   ".join(filter(None, (choice, say_angles(estimate, design)))) or "no evidence yet"


def say_marker(marker: Marker) -> str | None:
    """A marker in one line, if the operator should hear of it."""
    match messages.read(marker):
        case messages.Alarm(active=active, message=message):
            return ("ALARM: " if active else "Over: ") + message
        case messages.Progress(state=state, message=message) if state != "running" and message:
            return f"{state.capitalize()}: {message}"
        case messages.Trained(trials=trials):
            return f"The decoder has learnt from {trials} trials."
        case messages.Note(text=text):
            return f"Note: {text!r}"
        case messages.BadChannel(channel=channel, bad=bad):
            return f"{channel} is marked {'bad' if bad else 'good'}."
    return None


def _angles(estimate: Estimate, design: Design) -> Iterator[tuple[str, tuple[float, float]]]:
    if design.probes:
        yield "stimulus at", (estimate.position_deg, estimate.position_sd_deg)
        yield "attention at", (estimate.attended_position_deg, estimate.attended_position_sd_deg)
    else:
        yield from ((feature_words(name), feature_deg(estimate, name)) for name in design.features)


def _position_headline(estimate: Estimate) -> str:
    """Only alpha speaks of attention. A probe evokes its response whether attended or not."""
    for verb, angle_deg, sd_deg in (
        ("Attending", estimate.attended_position_deg, estimate.attended_position_sd_deg),
        ("Stimulus", estimate.position_deg, estimate.position_sd_deg),
    ):
        if isfinite(angle_deg) and not sd_deg > _WIDEST_SD_DEG:
            return f"{verb} {compass(angle_deg)}"
    if isfinite(estimate.position_deg) or isfinite(estimate.attended_position_deg):
        return "Not sure"
    return "No evidence yet"
