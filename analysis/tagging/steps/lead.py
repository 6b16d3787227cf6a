"""The part of the step `time-course` that tests coherence's lead: as in the paper, and soundly."""

import numpy as np

from sidelong.analysis.methods import spectra
from sidelong.analysis.methods.statistics import TTest, p_text, t_test
from sidelong.analysis.pipeline.eeg.trial_eeg import subtract_baseline, within
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.report.section import Section
from sidelong.analysis.tagging import lead
from sidelong.analysis.tagging.participant import TaggingParticipant
from sidelong.analysis.tagging.settings import TimeCourseSettings
from sidelong.analysis.tagging.steps.common import TaggingGroup
from sidelong.session.arrays import Floats

_ALPHA = 0.05
_SAMPLES_PER_FWHM = 8
_CLEAR_HZ_PER_FWHM = 1.25
"""This many Hz from a flicker, divided by the low-pass's FWHM in s, 0.4% of it gets through."""


def _stride(times_s: Floats, settings: TimeCourseSettings) -> int:
    """Every so many samples hold all that the low-pass lets through."""
    return max(1, int(settings.fwhm_s / _SAMPLES_PER_FWHM / (times_s[1] - times_s[0])))


def _templates(times_s: Floats, settings: TimeCourseSettings) -> lead.RiseTemplates:
    sigma_s = np.hypot(settings.rise_sigma_s, settings.fwhm_s / spectra.SIGMAS_PER_FWHM)
    return lead.RiseTemplates.of(times_s, settings.slope_search_s, sigma_s)


def _noise_hz(participant: TaggingParticipant, hz: float) -> Floats:
    """The frequencies nearest to `hz` that are clear of every flicker."""
    settings, tags = participant.settings.course, [0, *(one.hz for one in participant.flickers)]
    gap_hz = _CLEAR_HZ_PER_FWHM / settings.fwhm_s
    near = hz + np.outer(gap_hz * np.arange(1, 60, 0.6), [-1, 1]).ravel()
    clear = np.abs(np.subtract.outer(near, tags)).min(axis=1) > 0.99 * gap_hz
    near = near[clear & (near > 0) & (near < participant.clean.sampling_hz / 2)]
    if not len(near):
        raise Unavailable(
            "The lead is not tested against gain alone: no frequency is clear of the flickers, to "
            "measure the noise at. Lengthen course.fwhm_s."
        )
    return np.asarray(near[: settings.noise_frequencies])


@shared
def _attended(participant: TaggingParticipant) -> dict[tuple[str, float], lead.DemodulatedTrials]:
    """Each flicker's attended trials, by its side and frequency."""
    stride, found = _stride(participant.times_s, participant.settings.course), {}
    for flicker in participant.flickers:
        rows, sites = flicker.rows[0], participant.sites(flicker.side)
        values = np.array(
            [
                participant.demodulated(rows, sites, hz, flicker.side)[..., ::stride]
                for hz in (flicker.hz, *_noise_hz(participant.whole, flicker.hz))
            ]
        )
        found[flicker.side, flicker.hz] = lead.DemodulatedTrials.of(values[0], values[1:])
    return found


def measure(participant: TaggingParticipant, result: StepResult) -> None:
    """Add the surrogates' curves, and each trial's evidence for a rise and for a true lead."""
    settings, times_s = participant.settings, participant.times_s
    coarse_s = times_s[:: _stride(times_s, settings.course)]
    try:
        flickers, whole = _attended(participant), _attended(participant.whole)
        fitted = within(coarse_s, settings.course.fit_s)
    except Unavailable as reason:
        result.notes.append(str(reason))
        return
    summed = [one.summed(whole[key].site_weights()) for key, one in flickers.items()]
    powers, fitted_s = lead.trial_powers(summed)[..., fitted], coarse_s[fitted]
    scores = lead.lead_scores(powers, _templates(fitted_s, settings.course))
    result.mean("lead_beyond_gain_d", "all", scores)
    cue_s, late_s = np.clip([0, settings.spectrum.window_s[0]], fitted_s[0], fitted_s[-1])
    evoked = powers[:, 0]
    rises = evoked[:, fitted_s >= late_s].mean(axis=1) - evoked[:, fitted_s <= cue_s].mean(axis=1)
    curves = lead.gain_surrogates(list(flickers.values()), participant.equal_count)
    curves = np.array([np.interp(times_s, coarse_s, curve) for curve in curves])
    result.keep(
        gain_surrogates=subtract_baseline(curves, times_s, settings.course.baseline_s),
        lead_scores=scores,
        rise_scores=rises / (rises.std(ddof=1) or 1),
    )


def _above_zero(group: TaggingGroup, array: str) -> TTest:
    """Test trials' scores across participants, or across the trials of the only one."""
    scores = list(group.each(array))
    values = np.array([one.mean() for one in scores]) if len(scores) > 1 else scores[0]
    return t_test(values, alternative="greater")


def _significant(test: TTest) -> bool:
    return test.p is not None and test.p < _ALPHA and test.mean > 0


def response_rises(group: TaggingGroup) -> bool:
    """Whether the attended response is reliably larger after the cue, so that it has a latency."""
    return group.has("rise_scores") and _significant(_above_zero(group, "rise_scores"))


def _ms(value: float) -> str:
    return f"{value:z.0f} ms".replace("-", "−")


def _leads_ms(group: TaggingGroup) -> Floats:
    """The lead in the mean attended curves, and in those of the surrogates."""
    settings, times_s = group.settings.course, group.common("times_s")
    pairs = group.stack("courses")[:, :2, 0], group.stack("gain_surrogates")
    fitted = within(times_s, settings.fit_s)
    curves = np.array([one.mean(axis=0)[:, fitted] for one in pairs])
    return np.asarray(_templates(times_s[fitted], settings).latency_s(curves) @ [1000, -1000])


def report(group: TaggingGroup, section: Section) -> None:
    """Give both tests, and a caution if a lead shows that gain alone can explain."""
    paper = t_test(group.paired("latency_slope_ms", "amplitude", "itpc") @ np.array([1, -1]))
    published = "131 ms, t(6) = 3.67, p < 0.05"
    section.compare(
        "ITPC's lead by steepest slope (the paper's test)", paper.text(" ms", 0), published
    )
    section.measure("lead_by_slope_ms", "all", paper.mean, "ms")
    section.measure("lead_by_slope_p", "all", np.nan if paper.p is None else paper.p)
    if not group.has("lead_scores"):
        return
    (observed, from_gain), test = _leads_ms(group), _above_zero(group, "lead_scores")
    beyond, p = observed - from_gain, 1.0 if test.p is None else test.p
    section.measure("lead_from_gain_ms", "all", from_gain, "ms")
    section.measure("lead_beyond_gain_ms", "all", beyond, "ms")
    section.measure("lead_beyond_gain_p", "all", p)
    rises = response_rises(group)
    ours = f"{_ms(observed)}, and {_ms(from_gain)} with gain alone"
    section.compare("ITPC's lead in the mean attended curves", ours)
    across = "participants" if len(group) > 1 else "trials"
    ours = f"{_ms(beyond)}, t({test.n - 1}) = {test.t or 0:z.2f}, {p_text(p)}".replace("-", "−")
    section.compare(f"ITPC's lead beyond gain alone (one-tailed, across {across})", ours)
    verdict = f"{_ms(beyond)}, {p_text(p)}"
    if not (rises or _significant(test)):
        verdict = "no reliable rise after the cue"
        section.text(
            "The attended response does not rise reliably after the cue, so its latencies and "
            "leads are mostly noise."
        )
    if _significant(test) and beyond <= 0:
        section.text(
            "The test finds a lead beyond gain, but its size is not determined: the test reads "
            "evoked power, and the estimate in ms reads the ITPC curve, which is noisier."
        )
    section.main_result("Coherence's lead beyond gain alone", verdict)
    shown = _significant(paper) or (rises and max(paper.mean, observed) > 0)
    if shown and not _significant(test):
        by_slope = f" ({_ms(paper.mean)} by steepest slope)" if paper.mean > 0 else ""
        section.caution(
            f"Phase coherence seems to rise before amplitude{by_slope}, but in noise a gain with "
            f"no change of phase does that too. The mean curves show a lead of {_ms(observed)}, "
            f"and gain alone {_ms(from_gain)} ({p_text(p)} for a lead beyond it). These data do "
            "not show that attention synchronises the response first.",
            code="gain_mimics_lead",
        )
    section.methods(
        "Because a gain alone makes ITPC rise before amplitude in noise, ITPC's lead in the mean "
        "attended curves was compared with that of surrogates with the observed gain course (total "
        "power less the noise at neighbouring frequencies), noise and trial count, and a constant "
        f"phase scatter. The excess was tested across {across} by a one-tailed t test of whether "
        "evoked power rose before the gain course, which under gain alone it does not."
    )
