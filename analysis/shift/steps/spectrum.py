"""Whether the flicker evoked a response, and where (the paper's Figure 2A)."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import power_spectrum, ssvep_power
from sidelong.session.arrays import Floats
from sidelong.session.storage.channels import standard_label

_NEIGHBOURS = np.r_[-7:-2, 3:8]
"""The bins that are taken as noise: five on each side, beyond the Hann window's own width."""
_WEAK_SNR = 1.5
_FLOOR_UV2 = 1e-20


@shared
def _spectrum(participant: ShiftParticipant) -> tuple[Floats, Floats, int, Floats]:
    """The frequencies, each channel's power, the flicker's bin, and each channel's ratio there."""
    settings = participant.settings
    epochs = participant.clean.require(settings.min_trials)
    hz, power = power_spectrum(epochs.during((0, settings.stimulus_s)), epochs.sampling_hz)
    power = np.maximum(power, _FLOOR_UV2)
    peak = int(np.abs(hz - settings.flicker_hz).argmin())
    noise = power[:, np.clip(peak + _NEIGHBOURS, 0, len(hz) - 1)].mean(axis=1)
    return hz, power, peak, power[:, peak] / noise


def measure_spectrum(participant: ShiftParticipant) -> StepResult:
    """Take the spectrum during the stimulus, and one channel's power over time and frequency."""
    settings, epochs, result = participant.settings, participant.clean, StepResult()
    hz, power, peak, ratios = _spectrum(participant)
    if (label := standard_label(settings.spectrum_channel)) not in epochs.channels:
        stand_in = epochs.channels[int(_spectrum(participant.whole)[-1].argmax())]
        result.notes.append(f"{stand_in}, with the clearest response, stands in for {label}.")
        label = stand_in
    column = epochs.channels.index(label)
    result.measure("ssvep_power_uv2", "all", power[column, peak], "uV^2")
    result.measure("ssvep_snr", "all", ratios[column], "ratio")
    if ratios.max() < _WEAK_SNR:
        result.notes.append(
            f"No channel responds clearly at {settings.flicker_hz:g} Hz. Check flicker_hz and the "
            "trials' onsets."
        )
    top_hz = min(1.4 * settings.flicker_hz, epochs.sampling_hz / 2 - settings.fwhm_hz - 1)
    bands_hz = np.linspace(0.5 * settings.flicker_hz, top_hz, 37)
    one, rate = epochs.data[:, column], epochs.sampling_hz
    bands = [
        ssvep_power(one, rate, at, settings.fwhm_hz, settings.padding_s).mean(0) for at in bands_hz
    ]
    shown = (hz >= 2) & (hz <= top_hz)
    result.keep(hz=hz[shown], spectrum_uv2=power[column, shown], channel=label)
    result.keep(channels=epochs.channels, topography_uv2=power[:, peak])
    result.keep(bands_hz=bands_hz, times_s=epochs.times_s, bands_uv2=bands)
    return result


def report_spectrum(group: Group[ShiftSettings], section: Section) -> None:
    """Show the spectrum, the power over time, and the topography."""
    settings = group.settings
    label = "/".join(group.texts("channel"))
    scalp = group.by_channel("topography_uv2").mean()
    caption = (
        f"Power at {label} during the stimulus and over time, and power at {settings.flicker_hz:g} "
        "Hz on the scalp, with the decoded channels marked (the paper's Figure 2A)."
    )

    @section.figure("power", caption, (9.0, 2.8))
    def _(figure: Figure) -> None:
        spectrum, course, head = figure.subplots(1, 3, width_ratios=(1, 1, 0.9))
        decibels = 10 * np.log10(group.stack("spectrum_uv2"))
        style.band(spectrum, group.common("hz"), decibels, style.BLUE, linewidth=1.2)
        spectrum.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="dB re 1 µV²")
        axes = group.common("times_s"), group.common("bands_hz")
        mean = np.mean(group.stack("bands_uv2"), axis=0)
        style.heat(course, *axes, mean, "µV²")
        course.set(title="Over time", xlabel="Time from the onset (s)", ylabel="Frequency (Hz)")
        style.topography(head, scalp.to_dict(), "µV²", marked=settings.channels)
        head.set_title(f"{settings.flicker_hz:g} Hz")

    ratio = t_test(group.values("ssvep_snr", "all")).summary(digits=1)
    section.compare(f"Signal-to-noise ratio at {label}", ratio)
    strongest = ", ".join(scalp.nlargest(3).index)
    section.compare("Channels with most power", strongest, "parieto-occipital")
    section.methods(
        f"Epochs ran from {settings.margin_s:g} s before to {settings.margin_s:g} s after the "
        f"{settings.stimulus_s:g} s stimulus, and rejection considered only the stimulus."
    )


SPECTRUM = Step("spectrum", "Response to the flicker", measure_spectrum, report_spectrum)
