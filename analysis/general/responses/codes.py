"""The response to code tags: its time course, topography and size, attended and ignored."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import absence, code_model
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.code_model import CodeTrial, HeldOut, Moments
from sidelong.analysis.general.responses.estimates import (
    add_estimate,
    estimate_text,
    mean_text,
    tests_text,
)
from sidelong.analysis.general.responses.lines import LineTest
from sidelong.analysis.general.responses.peaks import ExcessSpectrum
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section

_STATES = {"attended": style.ORANGE, "ignored": style.BLUE}


@dataclass(frozen=True)
class _CodeFit:
    index: pd.Index
    trials: list[CodeTrial]
    sites: list[int]
    held_out: HeldOut
    contrasted: bool
    """Whether a code was attended at some times and ignored at others."""


@shared
def _fit(participant: GeneralParticipant) -> _CodeFit:
    settings, epochs = participant.settings, participant.clean
    sites = reading.site_columns(epochs, settings.tags.channels)
    index = epochs.require(settings.min_trials).trials.index
    trials, attended = [], set[str | None]()
    for trial, eeg, clock_s in zip(index, epochs.data, reading.clock_s(participant), strict=True):
        stop = round(participant.lengths_s[trial] * epochs.sampling_hz)
        tags, spans = participant.shown[trial].tags, participant.truth.get(trial, ())
        events = code_model.code_events(tags, spans, clock_s[:stop], settings.codes.events)
        trials.append(CodeTrial.of(events, eeg[:, :stop], epochs.sampling_hz, settings.codes))
        coded = {tag.name for tag in tags if tag.code}
        attended |= {span.target if span.target in coded else None for span in spans}
    folds, ridge = settings.single_trial.folds, settings.codes.ridge
    held_out = code_model.cross_validate_codes(trials, sites, folds, ridge)
    return _CodeFit(index, trials, sites, held_out, len(attended) > 1)


def measure_codes(participant: GeneralParticipant) -> StepResult:
    """Fit the responses, and score each trial by those of the other folds of all trials."""
    result, settings = StepResult(), participant.settings
    if not any(tag.code for shown in participant.shown.values() for tag in shown.tags):
        return result
    fit, epochs = _fit(participant.whole), participant.clean.require(settings.min_trials)
    scores, own = fit.held_out, fit.index.isin(epochs.trials.index)
    correlation = scores.correlation[own]
    add_estimate(result, "code_correlation", "all", correlation[:, fit.sites].mean(axis=1), "r")
    result.mean("code_variance_explained", "all", scores.explained[own], "proportion")
    if fit.contrasted:
        ignored, difference = scores.ignored_uv[own], scores.difference_uv[own]
        result.mean("code_amplitude_uv", "attended", ignored + difference, "µV")
        result.mean("code_amplitude_uv", "ignored", ignored, "µV")
        add_estimate(result, "code_difference_uv", "all", difference, "µV")
    moments = scores.moments if own.all() else Moments.of(list(compress(fit.trials, own)))
    lags_s, weights = fit.trials[0].lags_s, moments.weights(settings.codes.ridge)
    responses = weights.T.reshape(len(epochs.channels), len(_STATES), -1, len(lags_s))
    result.keep(
        responses=responses,
        at_sites=responses[fit.sites].mean(axis=0),
        lags_s=lags_s,
        correlation=correlation.mean(axis=0),
        channels=epochs.channels,
        sites=np.array(epochs.channels)[fit.sites],
    )
    if participant.whole is participant:
        lengths_s, rate = participant.lengths_s[fit.index], epochs.sampling_hz
        spectrum = ExcessSpectrum.of(epochs.during((0, lengths_s.min())), rate, 0.4 * rate)
        test = LineTest(0.0, scores.p, scores.p, lengths_s.sum(), False)
        absence.keep_evidence(result, [test], test.seconds, spectrum)
    return result


def report_codes(group: Group[GeneralSettings], section: Section) -> None:
    """Draw the responses and where they predict the EEG, and compare attended with ignored."""
    if not group.has("responses"):
        return
    settings, sites = group.settings, reading.sites_text(group)
    found = not group.has("tests") or absence.caution_if_absent(
        group.results, settings.flicker_check, section, "response to the codes"
    )

    def tested(name: str) -> str:
        """Without a response, the folds' shared noise would make a test over trials too liberal."""
        valid = found or len(group) > 1
        return estimate_text(group, name, "all") if valid else mean_text(group.values(name, "all"))

    explained = mean_text(100 * group.values("code_variance_explained", "all"))
    rows = [("Correlation with the prediction", tested("code_correlation"))]
    rows.append(("Variance explained (%)", explained))
    if len(group.values("code_difference_uv", "all")):
        for state in _STATES:
            amplitude = mean_text(group.values("code_amplitude_uv", state))
            rows.append((f"Response to an {state} code (µV RMS)", amplitude))
        rows.append(("Attended − ignored (µV RMS)", tested("code_difference_uv")))
    section.table(f"Held-out trials, at {sites}. {tests_text(group)}", ("", "Result"), rows)
    section.main_result("Held-out variance explained by the codes (%)", explained)
    kinds, lags_ms = code_model.KINDS[settings.codes.events], 1000 * group.common("lags_s")
    caption = (
        "The response to one event of a code; and how well the responses predict each channel."
    )

    @section.figure("response", caption, (9.0, 2.8))
    def _(figure: Figure) -> None:
        left, right = figure.subfigures(1, 2, width_ratios=(7, 3), squeeze=False)[0]
        panels = left.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
        each = np.moveaxis(group.stack("at_sites"), 0, 2)
        for kind, axes in enumerate(panels):
            for (state, colour), curves in zip(_STATES.items(), each[:, kind], strict=True):
                if curves.any():
                    style.band(axes, lags_ms, curves, colour, state)
            style.guides(axes, y=0)
            axes.set(title=kinds[kind].capitalize(), xlabel="Time from the event (ms)")
        panels[0].set_ylabel("Voltage (µV)")
        panels[-1].legend()
        correlation = {"Held-out trials": group.by_channel("correlation").mean()}
        style.topographies(right, correlation, "Correlation", floor=0.0)

    section.methods(
        f"The response to the codes was estimated by ridge regression of the EEG, below "
        f"{settings.codes.highest_hz:g} Hz, on the {settings.codes.events} of the attended and the "
        f"ignored codes at lags up to {1000 * settings.codes.length_s:g} ms, and scored by "
        f"{settings.single_trial.folds}-fold cross-validation over trials."
    )


CODES = Step("codes", "Code tags", measure_codes, report_codes)
