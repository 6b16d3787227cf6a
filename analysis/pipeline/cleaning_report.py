"""How the EEG was cleaned, for the report and its methods paragraph. Only what was done is said."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sidelong.analysis.pipeline.eeg.filtering import has_notch, low_pass_hz
from sidelong.analysis.pipeline.eeg.referencing import AS_RECORDED
from sidelong.analysis.pipeline.eeg.trial_eeg import NOT_INTERPOLATED, TrialEeg
from sidelong.analysis.pipeline.ica_report import keep_components, report_components
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report.section import Section, listed, range_text, span_ms
from sidelong.session.storage.history import History, history_of

_DECODER_STEP = "posterior"


def keep_cleaning(participant: Participant[Any], epochs: TrialEeg, result: StepResult) -> None:
    """Keep what `report_cleaning` needs of a participant whose clean EEG is `epochs`."""
    settings, used = participant.settings.preprocessing, participant.eeg_sessions
    sessions, implicit = [participant.sessions[n] for n in used], epochs.implicit_reference
    eeg = {name for one in sessions for name in one.layout.named("eeg")}
    bad = {name: why for name, why in epochs.bad_channels.items() if name in eeg}
    refused = {why.partition(NOT_INTERPOLATED)[2] for why in bad.values()} - {""}
    repaired = {name: f"{why}; interpolated" for name, why in epochs.interpolated.items()}
    every = {**epochs.bad_channels, **repaired}
    result.keep(
        eeg_sessions=[participant.session_names[n] for n in used],
        history=[history_text(history_of(one.info)) for one in sessions],
        filtering=[filtering_text(settings, one.layout.sampling_hz) for one in sessions],
        lag_ms=[participant.lags[n].ms for n in used],
        lag_source=[participant.lags[n].source for n in used],
        reference=epochs.reference,
        referencing=_reference_text(epochs, settings),
        cleaning=participant.cleaning_methods(),
        bad=", ".join(f"{name} ({why})" for name, why in every.items()),
        n_left_out=len(bad),
        n_interpolated=len(repaired),
        not_interpolated=" and ".join(sorted(refused)),
    )
    if implicit and not settings.implicit_reference:
        result.notes.append(
            f"The recording has no channel {implicit}, which is taken to be its reference. If that "
            "was another electrode, name it in preprocessing.implicit_reference."
        )
    if (named := settings.implicit_reference) and not implicit:
        why = "the recording has that channel" if named in eeg else "nothing was re-referenced"
        result.notes.append(f"implicit_reference names {named}, which was not added: {why}.")
    if settings.ica:
        keep_components(participant, result)


def history_text(history: History) -> str:
    """What a file says was done to it before the import. It is empty if it says nothing."""
    band = _band_text(history.high_pass_hz, history.low_pass_hz)
    done = {
        f"filtered to pass {band}" if band else "filtered": bool(band or history.filtered),
        "re-referenced": history.rereferenced,
        "cleaned of independent components": history.components_removed,
        "interpolated at some channels": history.interpolated,
    }
    if history.epoch_s:
        done[f"cut into epochs ({_rounded_ms(history.epoch_s)})"] = True
    if history.baseline_s:
        done[f"baseline-corrected ({_rounded_ms(history.baseline_s)})"] = True
    steps = [step for step, was in done.items() if was]
    return f"According to its files, the EEG had already been {listed(steps)}" if steps else ""


def filtering_text(settings: Preprocessing, recorded_hz: float) -> str:
    """The filters that a recording at this rate got, and its resampling. It may be empty."""
    band = _band_text(settings.high_pass_hz, low_pass_hz(settings, recorded_hz))
    steps = [f"filtered to pass {band} (zero-phase Hamming-window FIR)"] if band else []
    if has_notch(settings, recorded_hz):
        steps.append(f"notch-filtered at {settings.notch_hz:g} Hz")
    if not np.isclose(settings.sampling_hz, recorded_hz):
        steps.append(f"resampled from {recorded_hz:g} to {settings.sampling_hz:g} Hz")
    return f"The EEG was {listed(steps)}" if steps else ""


def _band_text(low_hz: float, high_hz: float) -> str:
    if low_hz and high_hz:
        return f"from {low_hz:g} to {high_hz:g} Hz"
    return f"above {low_hz:g} Hz" if low_hz else f"below {high_hz:g} Hz" if high_hz else ""


def _rounded_ms(window_s: tuple[float, float]) -> str:
    return span_ms((round(window_s[0], 3) + 0.0, round(window_s[1], 3) + 0.0))


def _reference_text(epochs: TrialEeg, settings: Preprocessing) -> str:
    if epochs.reference == AS_RECORDED:
        return f"The analysis kept {AS_RECORDED}"
    reference = epochs.reference
    if epochs.interpolated:
        reference = reference.replace("good channels", "good and interpolated channels")
    text = f"The EEG was re-referenced to {reference}"
    if implicit := epochs.implicit_reference:
        role = "the" if settings.implicit_reference else "taken to be the"
        text += f", after {implicit}, {role} recording's reference, was added as zeros"
    return text


def report_cleaning(group: Group[Any], section: Section) -> None:
    """Report the display's lag and ICA, and write the methods of those who are not excluded."""
    found = {
        name: one
        for name, one in group.results.items()
        if "referencing" in one.arrays and name not in group.settings.exclude
    }
    if not found:
        return
    cleaned, settings = Group(group.settings, found), group.settings.preprocessing
    for why, names in cleaned.texts("not_interpolated").items():
        if why:
            text = f"Bad channels of {listed(names)} are left out, not interpolated: {why}."
            section.caution(text, "cleaning_incomplete")
    lag = list(_lag_sentences(cleaned))
    unknown = _sessions_by_text(cleaned, "lag_source").get("")
    if unknown:
        whose = f" of {listed(unknown)}" * any(cleaned.texts("lag_source"))
        section.text(
            f"The display's lag from flip to light{whose} is unmeasured, so latencies include any "
            "that was not corrected before. preprocessing.display_lag_ms corrects it."
        )
    for sentence in lag:
        section.text(sentence)
    for sentence in (*_sentences(cleaned, "history"), *lag, *_sentences(cleaned, "filtering")):
        section.methods(sentence)
    if settings.ica:
        report_components(cleaned, section)
    for sentence in _later_sentences(cleaned):
        section.methods(sentence)
    if any(one.measures for one in group.steps.get(_DECODER_STEP, {}).values()):
        _report_decoder(cleaned, section, moved=bool(lag))


def _later_sentences(group: Group[Any]) -> Iterator[str]:
    """What is done after filtering and ICA, in its order."""
    for array, done in (
        ("n_left_out", "left out"),
        ("n_interpolated", "interpolated by spherical splines at standard positions"),
    ):
        if (counts := group.stack(array)).any():
            each = " per participant" * (len(group) > 1)
            yield f"Bad channels ({range_text(counts)}{each}) were {done}."
    for text, names in group.texts("referencing").items():
        yield f"{text}." if len(names) == len(group) else f"{text} ({listed(names)})."
    if limit_uv := group.settings.preprocessing.peak_to_peak_uv:
        yield f"Trials in which any channel spanned more than {limit_uv:g} µV were rejected."
    yield from filter(None, group.texts("cleaning"))


def _report_decoder(group: Group[Any], section: Section, moved: bool) -> None:
    section.methods(
        "The causal single-trial decoder read the recordings as stored, with its own filters and "
        f"no rejection for artifacts{', and its time courses include the lag' * moved}."
    )
    if group.values("ica_removed", "all").any():
        section.caution(
            "The single-trial decoder reads the uncleaned recording, as it does live. ICA does not "
            "protect its accuracy from eye movements.",
            "decoder_not_cleaned",
        )


def _lag_sentences(group: Group[Any]) -> Iterator[str]:
    lags_ms, sources = (np.concatenate([*group.each(one)]) for one in ("lag_ms", "lag_source"))
    for source, names in _sessions_by_text(group, "lag_source").items():
        if (own_ms := lags_ms[sources == source]).any():
            whose = f" ({listed(names)})" * (len(names) < len(sources))
            moved = f"Events were moved by {range_text(own_ms)} ms"
            yield f"{moved} for the display's lag, {source}{whose}."


def _sessions_by_text(group: Group[Any], array: str) -> dict[str, list[str]]:
    """Each text of an array that has one for each session, with the sessions that have it."""
    found: dict[str, list[str]] = {}
    for one in group.results.values():
        for name, text in zip(one.arrays["eeg_sessions"], one.arrays[array], strict=True):
            found.setdefault(str(text), []).append(str(name))
    return found


def _sentences(group: Group[Any], array: str) -> Iterator[str]:
    """Each text once. One that is not true of all sessions names those of which it is."""
    by_text = _sessions_by_text(group, array)
    for text, names in by_text.items():
        if text:
            yield f"{text}." if len(by_text) == 1 else f"{text} ({listed(names)})."
