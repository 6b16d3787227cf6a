"""The central symbols' coherence (the paper's Figure 8C), and the cue's potential (Figure 10)."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, detrend, sosfiltfilt

from sidelong.analysis.methods import spectra
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.eeg.trial_eeg import subtract_baseline, within
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, span_ms
from sidelong.analysis.tagging.participant import TaggingParticipant
from sidelong.analysis.tagging.steps import common
from sidelong.analysis.tagging.steps.common import TIME_LABEL, TaggingGroup
from sidelong.session.arrays import Floats, Ints

_TRANSIENT_S = (0.0, 0.6)
_ERP_SHOWN_S = (-0.4, 1.2)


def _attended_conditions(participant: TaggingParticipant) -> Iterator[tuple[Ints, list[str]]]:
    """Each condition's trials, with the channels opposite its attended side."""
    return ((one.rows[0], participant.sites(one.side)) for one in participant.flickers)


def _peak_ms(times_s: Floats, curve: Floats, window_s: tuple[float, float]) -> float:
    """The time of a curve's highest point in a window, or NaN if that is on the window's edge."""
    times_ms, values = common.at_each_ms(times_s, curve)
    span = within(times_ms / 1000, window_s)
    peak = span.start + int(values[span].argmax())
    return float(times_ms[peak]) if span.start < peak < span.stop - 1 else np.nan


def _peak_text(peak_ms: float) -> str:
    return f"{peak_ms:.0f} ms" if np.isfinite(peak_ms) else "no peak inside its window"


def measure_stream(participant: TaggingParticipant) -> StepResult:
    """The symbols' signal-to-noise ratios, and their coherence over time."""
    if not participant.cued:
        return StepResult()
    settings, hz = participant.settings, participant.settings.stream.hz
    if hz > 0.4 * settings.preprocessing.sampling_hz:
        raise Unavailable("stream.hz is above what the epochs hold. Raise their sampling_hz.")
    start_s, stop_s = settings.spectrum.window_s
    around = spectra.with_neighbours(hz, 1 / (stop_s - start_s), settings.stream.neighbours)
    ratios, curves = [], []
    for rows, sites in _attended_conditions(participant):
        subsets = participant.subsets(rows)
        values = participant.coefficients(rows, sites, around, "")
        ratios.append(spectra.snr(spectra.over_trials(values, subsets)[:2]).mean(axis=-1))
        values = participant.demodulated(rows, sites, hz, "")
        curves.append(spectra.over_trials(values, subsets)[1].mean(axis=0, dtype=float))
    times_s, result = participant.times_s, StepResult()
    curve = subtract_baseline(np.mean(curves, axis=0), times_s, settings.course.baseline_s)
    for condition, ratio in zip(("amplitude", "itpc"), np.mean(ratios, axis=0), strict=True):
        result.measure("stream_snr", condition, ratio)
    late = within(times_s, settings.stream.late_s)
    result.measure("stream_itpc_change", "all", curve[late].mean())
    latency = common.slope_latency_ms(times_s, -curve, settings.course)
    result.measure("latency_slope_ms", "stream", latency, "ms")
    result.keep(times_s=times_s, itpc=curve)
    return result


def report_stream(group: TaggingGroup, section: Section) -> None:
    """Test whether the symbols' coherence falls, and whether before the flicker's rises."""
    if not group.has("itpc"):
        return
    settings, hz = group.settings.stream, group.settings.stream.hz
    times_s, curves = group.common("times_s"), group.stack("itpc")
    for condition, name, published in (
        ("itpc", "ITPC", "t(6) = 4.28, p < 0.05"),
        ("amplitude", "amplitude", "t(6) = −4.94, p > 0.1"),
    ):
        test = t_test(group.values("stream_snr", condition), 1, "greater")
        what = f"Signal-to-noise ratio of {name}, against 1 (one-tailed)"
        section.compare(what, test.text(digits=2), published)
    ours = t_test(group.values("stream_itpc_change", "all")).text()
    what = f"Change in ITPC at {span_ms(settings.late_s)}"
    section.compare(what, ours, "a fall, t(6) = −2.71, p < 0.05")
    falls = group.values("latency_slope_ms", "stream")
    section.compare("Steepest fall", f"{falls.mean():.0f} ms", "527.4 ms")
    rises = group.steps.get("time-course", {})
    leads = [
        fall - rise
        for name, one in group.results.items()
        if name in rises
        and (fall := one.value("latency_slope_ms", "stream")) is not None
        and (rise := rises[name].value("latency_slope_ms", "itpc")) is not None
    ]
    if leads:
        ours, published = t_test(np.array(leads)).text(" ms", 0), "−91 ms, t(6) = −1.38, p > 0.1"
        section.compare("That, minus the flicker's steepest rise in ITPC", ours, published)
    peak_ms = _peak_ms(times_s, curves.mean(axis=0), _TRANSIENT_S)
    section.compare(f"Peak of ITPC within {span_ms(_TRANSIENT_S)}", _peak_text(peak_ms), "288 ms")
    section.methods(
        f"The central stream's {hz:g} Hz was analysed in the same way at the sites opposite the "
        f"attended side, with {settings.neighbours} bins on either side as noise."
    )

    @section.figure("stream", f"Coherence at {hz:g} Hz (the paper's Figure 8C).", (9, 2.2))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        style.band(axes, times_s * 1000, curves, style.INK)
        style.guides(axes, 0, 0)
        axes.axvline(527.4, color=style.INK, linestyle=":", linewidth=1, label="published fall")
        axes.set(xlabel=TIME_LABEL, ylabel="Change in ITPC")
        axes.legend()


def measure_erp(participant: TaggingParticipant) -> StepResult:
    """The mean voltage around the cue, low-passed and without the amplifier's drift."""
    if not participant.cued:
        return StepResult()
    settings = participant.settings.stream
    conditions = _attended_conditions(participant)
    waves = [participant.data(*one).mean(axis=(0, 1), dtype=float) for one in conditions]
    rate, times_s = participant.clean.sampling_hz, participant.times_s
    if settings.erp_low_pass_hz >= rate / 2:
        raise Unavailable("stream.erp_low_pass_hz must be below half of the epochs' rate.")
    low_pass = butter(8, settings.erp_low_pass_hz, fs=rate, output="sos")
    wave = sosfiltfilt(low_pass, detrend(np.mean(waves, axis=0)))
    result = StepResult()
    erp = subtract_baseline(wave[participant.course_samples], times_s, settings.erp_baseline_s)
    result.keep(times_s=times_s, erp_uv=erp)
    return result


def report_erp(group: TaggingGroup, section: Section) -> None:
    """Report the negative and the positive peak of the grand average."""
    if not group.has("erp_uv"):
        return
    settings, times_s, waves = group.settings.stream, group.common("times_s"), group.stack("erp_uv")
    mean = waves.mean(axis=0)
    peaks = {
        "negative": (_peak_ms(times_s, -mean, settings.erp_negative_s), 308),
        "positive": (_peak_ms(times_s, mean, settings.erp_positive_s), 483),
    }
    before = mean[within(times_s, settings.erp_baseline_s)]
    for name, (ours, published) in peaks.items():
        ordinary = before.min() <= np.interp(ours / 1000, times_s, mean) <= before.max()
        doubt = " (no larger than the swings before the cue)" * bool(ordinary)
        section.compare(f"{name.capitalize()} peak", _peak_text(ours) + doubt, f"{published} ms")
        section.measure("cue_erp_peak_ms", name, ours, "ms")
    section.text(
        f"The symbols' own response at {settings.hz:g} Hz is locked to the cue too, so it stays in "
        "the average, and a peak may be one of its cycles."
    )
    section.methods(
        f"The cue's potential was averaged at those sites, detrended, filtered below "
        f"{settings.erp_low_pass_hz:g} Hz without phase shift, and referred to "
        f"{span_ms(settings.erp_baseline_s)}."
    )

    @section.figure(
        "cue-erp",
        "The potential opposite the cued side (the paper's Figure 10). Dots mark our peaks, and "
        "dotted lines the published ones.",
        (9, 2.2),
    )
    def _(figure: Figure) -> None:
        axes, shown = figure.subplots(), within(times_s, _ERP_SHOWN_S)
        style.band(axes, times_s[shown] * 1000, waves[:, shown], style.BLUE)
        style.guides(axes, 0, 0)
        for ours, published in peaks.values():
            axes.plot(ours, np.interp(ours / 1000, times_s, mean), "o", color=style.INK)
            axes.axvline(published, color=style.INK, linestyle=":", linewidth=1)
        axes.set(xlabel=TIME_LABEL, ylabel="Voltage (µV)")


STREAM = Step("stream", "The central stream", measure_stream, report_stream)
CUE_ERP = Step("cue-erp", "The cue's potential", measure_erp, report_erp)
