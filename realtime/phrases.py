"""Puts estimates and markers into words, the same for the terminal and for the dashboard."""

import re
from collections.abc import Iterator, Mapping
from math import isfinite, nan

from sidelong.session import messages
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Marker
from sidelong.session.presets import frequency_name

MIN_PROBABILITY = 0.01
"""`none` and the runners-up are not mentioned if their probability is below this."""
_SURE_FROM, _PROBABLE_FROM = 0.8, 0.62
"""The probabilities from which the headline says "Attending" and "Probably"."""
_WIDEST_SD_DEG = 60
"""The headline gives no position whose standard deviation is larger than this."""
_BAR_WIDTH = 21
_WITHOUT_ESTIMATE = {
    State.IDLE: "between trials",
    State.UNTRAINED: "the decoder is not trained yet",
    State.STALE: "the EEG is stale",
}


def display_name(name: str) -> str:
    """Return a stimulus's name for display. Only generated names, such as "13hz", change."""
    if hz := re.fullmatch(r"([0-9.]+)hz", name):
        return f"{hz[1]} Hz"
    return name


def feature_name(feature: str) -> str:
    """Return a feature's name for display."""
    return "orientation" if feature == "ori" else feature


def percent(probability: float) -> str:
    """Format a probability, which is never rounded to 0% or 100%."""
    if not isfinite(probability):
        return "–"
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def chance_text(probability: float) -> str:
    """Format the chance level."""
    return f"chance {100 * probability:.3g}%"


def direction_name(position_deg: float) -> str:
    """Name the direction of a position, which is given anticlockwise from the right."""
    names = ("right", "upper right", "top", "upper left", "left", "lower left", "bottom")
    return (*names, "lower right")[round(position_deg / 45) % 8]


def angle_text(value_deg: float, sd_deg: float = nan) -> str:
    """Format an angle with its standard deviation. Return "" if the angle is not known."""
    spread = f" ± {sd_deg:.0f}°" if isfinite(sd_deg) else ""
    return f"{value_deg:.0f}°{spread}" if isfinite(value_deg) else ""


def feature_angle(estimate: Estimate | None, feature: str) -> tuple[float, float]:
    """Return a feature's angle and its SD in degrees. Each is NaN unless the decoder gives it."""
    if estimate is None:
        return nan, nan
    return estimate.features_deg.get(feature, nan), getattr(estimate, f"{feature}_sd_deg", nan)


def frequency_probability(estimate: Estimate) -> Mapping[str, float]:
    """Return the likeliest frequency with its probability, keyed by a name such as "13hz".

    This is for tasks that flicker at frequencies which their design does not list.
    """
    known = isfinite(estimate.hz) and isfinite(estimate.confidence)
    return {frequency_name(estimate.hz): estimate.confidence} if known else {}


def ranked_targets(estimate: Estimate) -> list[tuple[str, float]]:
    """Return the targets with their probabilities, likeliest first.

    An estimate gives `none` the probability of frequencies that the design does not list. If `none`
    is likeliest and there is such a frequency, that frequency is returned instead.
    """
    unnamed = frequency_probability(estimate) if estimate.target in (None, NONE) else {}
    probabilities = unnamed or estimate.probabilities
    ranked = sorted(probabilities.items(), key=lambda item: -item[1])
    return [(name, p) for name, p in ranked if name != NONE or p >= MIN_PROBABILITY]


def headline(estimate: Estimate, design: Design) -> str:
    """Put an estimate into a few words, which claim no more than its probability does."""
    if design.probes:
        return _position_headline(estimate)
    if not (ranked := ranked_targets(estimate)):
        return "No evidence yet"
    name, probability = ranked[0]
    if probability < _PROBABLE_FROM:
        return "Not sure"
    verb = "Attending" if probability >= _SURE_FROM else "Probably"
    target = "none of them" if name == NONE else display_name(name)
    return f"{verb} {target}, {percent(probability)}"


def angles_text(estimate: Estimate, design: Design) -> str:
    """Format the decoded features and positions. Return "" if there are none."""
    parts = ((name, angle_text(*value)) for name, value in _angles(estimate, design))
    return "   ".join(f"{name} {value}" for name, value in parts if value)


def estimate_text(estimate: Estimate, design: Design) -> str:
    """Format an estimate as one line for the terminal."""
    if estimate.state != State.LIVE:
        return _WITHOUT_ESTIMATE[estimate.state]
    ranked = [] if design.probes else ranked_targets(estimate)
    named = estimate.probabilities.keys() >= design.stimuli.keys()
    if ranked and named and len(design.names) == 2 and not estimate.probabilities.get(NONE):
        first, second = map(display_name, design.names)
        p, q = (estimate.probabilities[name] for name in design.names)
        bar = ("-" * round(q * (_BAR_WIDTH - 1)) + "O").ljust(_BAR_WIDTH, "-")
        choice = f"{first} {p:4.0%} |{bar}| {q:4.0%} {second}"
    elif ranked:
        others = ranked[ranked[0][1] >= _PROBABLE_FROM :][:2]
        rest = ", ".join(
            f"{display_name(n)} {percent(p)}" for n, p in others if p >= MIN_PROBABILITY
        )
        choice = headline(estimate, design) + (f" ({rest})" if rest else "")
    else:
        choice = ""
    return "   ".join(filter(None, (choice, angles_text(estimate, design)))) or "no evidence yet"


def marker_text(marker: Marker) -> str | None:
    """Format a marker as one line, or return None if it is of no concern to the operator."""
    match messages.read_message(marker):
        case messages.Alarm(kind=messages.PRACTICE_ALARM, active=False):
            return None  # the operator ended it
        case messages.Alarm(active=active, message=message):
            return ("ALARM: " if active else "Over: ") + message
        case messages.Progress(state=state, message=message) if state != "running" and message:
            return f"{state.capitalize()}: {message}"
        case messages.PracticeVerdict(message=message):
            return message
        case messages.ModelTrained(trials=trials, in_use=False):
            return f"A model has learnt from {trials} trials. For now, the cold start goes on."
        case messages.ModelTrained(trials=trials):
            return f"The decoder has learnt from {trials} trials."
        case messages.FreeScore(chosen=chosen, decoded=decoded, correct=correct):
            verdict = "Correct" if correct else "Wrong"
            return f"Free choice: {chosen}. The decoder said {decoded}. {verdict}."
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
        yield from ((feature_name(name), feature_angle(estimate, name)) for name in design.features)


def _position_headline(estimate: Estimate) -> str:
    """Only alpha shows where attention is. A probe evokes a response, attended or not."""
    for verb, angle_deg, sd_deg in (
        ("Attending", estimate.attended_position_deg, estimate.attended_position_sd_deg),
        ("Stimulus", estimate.position_deg, estimate.position_sd_deg),
    ):
        if isfinite(angle_deg) and not sd_deg > _WIDEST_SD_DEG:
            return f"{verb} {direction_name(angle_deg)}"
    if isfinite(estimate.position_deg) or isfinite(estimate.attended_position_deg):
        return "Not sure"
    return "No evidence yet"
