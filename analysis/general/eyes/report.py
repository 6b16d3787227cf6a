"""The section on eye movements: its cautions, whether the EEG adds to the eyes, and its tables."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from sidelong.analysis.general.eyes.decoding import Addition, eeg_addition
from sidelong.analysis.general.eyes.dependence import GroupDependence, group_dependence
from sidelong.analysis.general.eyes.figure import add_figure
from sidelong.analysis.general.eyes.measure import BIAS_MEASURES
from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.control_settings import EyeSettings
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report.section import Section, listed
from sidelong.session.arrays import Array

_SOURCES = {"gaze": "gaze", "eog": "the EOG", "frontal": "frontal channels"}
_ROWS = {
    "accuracy_from_eyes": ("Accuracy from the eyes", 3),
    "accuracy_from_gaze": ("… from gaze alone", 3),
    "accuracy_from_eog": ("… from the EOG alone", 3),
    "accuracy_from_frontal": ("… from frontal channels alone", 3),
    "eyes_chance": ("Chance", 3),
    "gaze_towards_target_deg": ("Gaze towards the target (°)", 3),
    "eye_bias_deg": ("Bias of gaze (°)", 3),
    "eog_bias_uv": ("Bias of the EOG (µV)", 1),
    "frontal_bias_uv": ("Bias of frontal channels (µV)", 1),
    "microsaccade_rate_hz": ("Microsaccades a second", 2),
    "microsaccades_towards_target": ("… share towards the target", 3),
}
"""Each measure's title and number of decimals."""
_UNBIASED = {"gaze_towards_target_deg": 0.0, "microsaccades_towards_target": 0.5}


def report_eyes(group: Group[Any], section: Section) -> None:
    """Say whether the eyes tell the target, and whether the EEG tells more."""
    for reason, names in group.texts("unchecked").items():
        whose = "" if len(names) == len(group) else f" This concerns {listed(names)}."
        text = f"{reason} They may explain any effect of the target.{whose}"
        section.caution(text, "eyes_not_checked")
    ps = {
        who: p
        for who, one in group.results.items()
        if (p := one.value("eyes_p", "all")) is not None
    }
    if not ps:
        return
    found, additions = group_dependence(ps, group.settings.eyes.alpha), dict(_additions(group))
    section.measure("eyes_p", "all", found.p, "p")
    if found.others or 2 * len(found.clear) > len(ps):
        named = f" It is clear in {listed(found.clear)}." if found.clear and len(ps) > 1 else ""
        text = _finding(group, ps, found.p) + named + _consequence(group, additions, ps)
        section.caution(text, "eye_movements")
    else:
        for who in found.clear:
            text = _finding(group, [who], ps[who]) + _consequence(group, additions, [who])
            section.caution(text, "eye_movements", who)
    _summarise(group, section, found, additions)
    _tabulate(group, section, additions)
    add_figure(group, section)
    _describe(group, section)


def _describe(group: Group[Any], section: Section) -> None:
    section.methods(
        f"To control for eye movements, eye position was read from {_sources(group)}, and its "
        "dependence on the target was tested in each participant by Pillai's trace."
    )
    if group.has("scores"):
        section.methods(
            "The target was decoded from it by linear discriminant analysis, in cross-validation."
        )
    if group.has("microsaccade_counts"):
        section.methods(
            "Microsaccades were found by a velocity threshold of "
            f"{group.settings.eyes.microsaccade_threshold:g} median-based standard deviations "
            "(Engbert & Kliegl, 2003)."
        )


def _sources(group: Group[Any]) -> str:
    return listed([words for kind, words in _SOURCES.items() if kind in group.texts("kinds")])


def _some(group: Group[Any], names: Collection[str]) -> Group[Any]:
    return Group(group.settings, {name: group.results[name] for name in names})


def _accuracy_text(group: Group[Any]) -> str:
    accuracy, chance = (group.values(name, "all") for name in ("accuracy_from_eyes", "eyes_chance"))
    return f"{accuracy.mean():.3f} (chance {chance.mean():.3f})" if len(accuracy) else ""


def _finding(group: Group[Any], names: Collection[str], p: float) -> str:
    """A sentence on what these participants' eyes tell, with the size of their bias."""
    group, sizes = _some(group, names), []
    for kind, measure in BIAS_MEASURES.items():
        if len(values := group.values(measure, "all")):
            size = f"{values.mean():.2f}°" if kind == "gaze" else f"{values.mean():.1f} µV"
            sizes.append(f"{size} in {_SOURCES[kind]}")
    follows = group.texts("follows")
    what = max(follows, key=lambda words: len(follows[words]), default="the target")
    text = f"The eyes follow {what}, by {listed(sizes)} ({p_text(p)})"
    accuracy = _accuracy_text(group)
    return f"{text}, and alone give an accuracy of {accuracy}." if accuracy else f"{text}."


def _consequence(
    group: Group[Any], additions: Mapping[str, Addition], names: Collection[str]
) -> str:
    if not (own := [additions[name] for name in names if name in additions]):
        return " Effects of the target in the EEG may come from the eyes."
    if (p := _pooled(own)[1]) < group.settings.eyes.alpha:
        return f" The EEG adds to that ({p_text(p)}), but its effects may be partly the eyes'."
    return (
        f" The EEG is not shown to add to that ({p_text(p)}), so its effects may all be the eyes'."
    )


def _additions(group: Group[Any]) -> Iterator[tuple[str, Addition]]:
    """What the EEG adds in each participant whose trials both it and the eyes have decoded."""
    decoded = group.steps.get("posterior", {})
    for who, eyes in group.results.items():
        checked = "scores" in eyes.arrays and "unchecked" not in eyes.arrays
        if not (checked and who in decoded and decoded[who].arrays):
            continue
        eeg, scores = decoded[who].arrays, eyes.arrays["scores"]
        row_of = {key: n for n, key in enumerate(_keys(eeg["trial_session"], eeg["trial_attempt"]))}
        keys = _keys(eyes.arrays["sessions"], eyes.arrays["attempts"])
        rows = np.array([row_of.get(key, -1) for key in keys])
        both = (rows >= 0) & np.isfinite(scores).any(axis=1)
        labels = eyes.arrays["labels"][both]
        if both.sum() >= group.settings.min_trials and np.ptp(labels):
            eeg_p = np.stack([eeg[f"trial_p_{name}"] for name in eyes.arrays["names"]], axis=1)
            sensitivity = _sensitivity(eyes, group.settings.eyes)
            yield who, eeg_addition(eeg_p[rows[both]], scores[both], labels, sensitivity)


def _sensitivity(eyes: StepResult, settings: EyeSettings) -> float:
    """The setting for the source that tells the target best."""
    by_kind = {
        "gaze": settings.eeg_sensitivity_gaze,
        "eog": settings.eeg_sensitivity_eog,
        "frontal": settings.eeg_sensitivity_frontal,
    }
    return by_kind[max(by_kind, key=lambda kind: eyes.value(f"accuracy_from_{kind}", "all") or 0)]


def _keys(sessions: Array, attempts: Array) -> Iterator[tuple[str, int, int]]:
    """Identify trials. Two sessions' folders may have one name, so repeats are numbered."""
    seen: Counter[tuple[str, int]] = Counter()
    for key in zip(sessions.tolist(), attempts.tolist(), strict=True):
        seen[key] += 1
        yield *key, seen[key]


def _pooled(additions: Collection[Addition]) -> tuple[float, float]:
    """The participants' mean d′, and its one-sided p by Stouffer's method."""
    dprimes, errors = np.array(list(additions)).T
    z = np.sum(dprimes / np.maximum(errors, 1e-12)) / np.sqrt(len(errors))
    return float(dprimes.mean()), float(special.ndtr(-z))


def _summarise(
    group: Group[Any], section: Section, found: GroupDependence, additions: Mapping[str, Addition]
) -> None:
    sources, alpha = _sources(group), group.settings.eyes.alpha
    text = f"Eye position was read from {sources}."
    if found.p >= alpha:
        text += f" It is not shown to depend on the target ({p_text(found.p)})."
    if accuracy := _accuracy_text(group):
        section.main_result(f"Accuracy from {sources}", accuracy)
    if additions:
        dprime, p = _pooled(additions.values())
        section.measure("eeg_beyond_eyes_dprime", "all", dprime)
        section.measure("eeg_beyond_eyes_p", "all", p, "p")
        verdict = "Yes" if p < alpha else "Not shown"
        section.main_result("The EEG adds to the eyes", f"{verdict}, {p_text(p)}")
        tells = "tells" if p < alpha else "is not shown to tell"
        text += f" The EEG decoder {tells} more than a second measure of the eyes could "
        text += f"(d′ = {dprime:z.2f} beyond that, {p_text(p)}).".replace("-", "−")
    elif accuracy and "posterior" not in group.steps:
        text += " Whether the EEG adds to it needs the results of the step 'posterior'."
    if "frontal" in group.texts("kinds"):
        text += " Frontal channels can miss a bias that a tracker or an EOG would show."
    section.text(text)


def _tabulate(group: Group[Any], section: Section, additions: Mapping[str, Addition]) -> None:
    taken = [name for name in _ROWS if len(group.values(name, "all"))]
    if len(group.texts("kinds")) == 1:
        taken = [name for name in taken if name.removeprefix("accuracy_from_") not in _SOURCES]
    rows = []
    for name in taken:
        test, (title, digits) = (
            t_test(group.values(name, "all"), _UNBIASED.get(name, 0)),
            _ROWS[name],
        )
        rows.append((title, (test.text if name in _UNBIASED else test.summary)(digits=digits)))
    caption = "A bias is the root mean square of the part of eye position that the target explains."
    section.table(caption, ("", "Mean"), rows)
    if len(group) > 1:
        shown = [name for name in ("accuracy_from_eyes", *BIAS_MEASURES.values()) if name in taken]
        header = ("", *(_ROWS[name][0] for name in shown), "Eyes follow the target", "EEG adds")
        each = (_row(who, one, shown, additions.get(who)) for who, one in group.results.items())
        section.table("Each participant, with uncorrected p values", header, each, folded=True)


def _row(who: str, result: StepResult, measures: list[str], added: Addition | None) -> list[object]:
    ps = result.value("eyes_p", "all"), _pooled([added])[1] if added else None
    values = (result.value(name, "all") for name in measures)
    return [who, *values, *(None if p is None else p_text(p) for p in ps)]
