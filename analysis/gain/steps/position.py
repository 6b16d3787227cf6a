"""When and at which electrodes evoked power carries the position: the paper's Figure 4."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.gain.encoding import centred_tuning, electrode_f
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps.figures import TIME_LABEL, position_colours, position_legend
from sidelong.analysis.gain.steps.parameters import GainGroup
from sidelong.analysis.gain.tuning import channel_offsets_deg, fit_tuning
from sidelong.analysis.pipeline.eeg.trial_eeg import subtract_baseline
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text, span_ms
from sidelong.session.arrays import Floats

_ONSET_SHARE = 0.5
_MAPS_IN_A_ROW = 5


def measure(participant: GainParticipant) -> StepResult:
    """The responses at the highest contrast: centred over time, and by position at `evoked_s`."""
    responses, reducer = participant.main_responses[:, -1], participant.reducer
    factors, result = participant.conditions, StepResult()
    result.keep(
        course=centred_tuning(responses[:, reducer.course]),
        times_s=reducer.times_s[reducer.course],
        by_position=responses[:, reducer.evoked].mean(axis=1),
        positions_deg=factors.positions_deg,
        attends=factors.attends,
        contrasts=factors.contrasts,
        electrodes=len(participant.clean.channels),
        set_sizes=[participant.partitions.train.shape[-1], participant.partitions.test.shape[-1]],
        left_out=participant.left_out_electrodes,
        training_trials=factors.training.any(),
        high_pass=participant.main_signal == "high_pass",
    )
    return result


def _tuning_onset_text(times_s: Floats, amplitude: Floats, group: GainGroup) -> str:
    signal = group.settings.signal
    rise = subtract_baseline(amplitude, times_s, signal.baseline_s)
    early = (times_s >= 0) & (times_s <= signal.evoked_s[1])
    if not early.any() or rise[early].max() <= 0:
        return "no rise"
    reached = rise[early] >= _ONSET_SHARE * rise[early].max()
    return f"half of its early peak at {times_s[early][reached.argmax()] * 1000:.0f} ms"


def report(group: GainGroup, section: Section) -> None:
    """Show the model's responses, before any curve is fitted to them."""
    attends, places = group.common("attends").tolist(), group.common("positions_deg")
    times_s, contrasts = group.common("times_s"), group.common("contrasts")
    course, by_position = (group.stack(name).mean(axis=0) for name in ("course", "by_position"))
    train, test = np.median(group.stack("set_sizes"), axis=0)
    section.text(
        f"At each position, a training set averages {train:g} epochs and a test set {test:g}"
        f"{' (medians)' * (len(group) > 1)}. The evoked response tells where the bullseye is, "
        "attended or not; attention shows in its size."
    )
    own = (by_position.argmax(axis=-1) == np.arange(len(places))).sum(axis=-1)
    counts = (f"{n} of {len(places)} ({attend})" for n, attend in zip(own, attends, strict=True))
    section.compare("Positions whose own channel responds most", ", ".join(counts), "8 of 8")
    amplitude = fit_tuning(course.mean(axis=0), group.settings.fits.concentration).amplitude
    section.compare("Tuning emerges", _tuning_onset_text(times_s, amplitude, group), "at 70–80 ms")
    _methods(group, section, len(places), len(contrasts) > 1)
    level = f", at {contrasts[-1]:g}% contrast" if len(contrasts) > 1 else ""

    @section.figure(
        "position",
        f"Channel responses over time, and for each position in the early window{level} (the "
        "paper's Figure 4a and b).",
        (9, 0.4 + 1.8 * len(attends)),
    )
    def _(figure: Figure) -> None:
        grid = figure.subplots(len(attends), 2, squeeze=False, sharex="col", sharey="col")
        offsets, hues = channel_offsets_deg(len(places)), position_colours(places)
        colours = {"vmin": course.min(), "vmax": course.max(), "rasterized": True}
        for index, (left, right) in enumerate(grid):
            image = left.pcolormesh(times_s * 1000, offsets, course[index].T, **colours)
            left.set_title(f"Attend {attends[index]}")
            left.set(ylabel="Channel offset (°)", yticks=offsets[::2])
            figure.colorbar(image, ax=left).outline.set_visible(False)
            for place, row, hue in zip(places, by_position[index], hues, strict=True):
                right.plot(places, row, "o-", color=hue, ms=3, linewidth=1, label=f"{place:g}°")
            right.set(ylabel="Channel response", xticks=places, xmargin=0.04)
        grid[-1, 0].set_xlabel(TIME_LABEL)
        grid[-1, 1].set_xlabel("Channel (°)")
        position_legend(figure, grid[0, 1])


def _methods(group: GainGroup, section: Section, channels: int, several: bool) -> None:
    signal, model = group.settings.signal, group.settings.model
    filtered = f", high-passed at {signal.high_pass_hz:g} Hz" * bool(group.common("high_pass"))
    mixed = len(group.common("attends")) > 1
    source = "equally many epochs of each attention condition" if mixed else "epochs"
    source += " at the highest contrast" * several
    source = "the training trials" if group.stack("training_trials").all() else source
    electrodes = f"{range_text(group.stack('electrodes'))} electrodes"
    if left_out := list(group.texts("left_out")):
        electrodes += f" (without {listed(left_out)})"
    section.methods(
        f"Epochs ran from {span_ms(signal.epoch_s)} around each bullseye. They were corrected by "
        f"their mean at {span_ms(signal.baseline_s)}{filtered} and Hilbert-transformed; evoked "
        "power is the squared magnitude of the mean analytic signal. At each time, a model of "
        f"{channels} channels (|cos(Δ/2)|^{model.basis_power:g}) on {electrodes} was trained on "
        f"{model.training_sets} sets of {source}, and inverted on a separate set of each "
        f"condition. Responses were averaged over {model.partitions} random partitions with "
        "equally many epochs at each position."
    )


def measure_electrodes(participant: GainParticipant) -> StepResult:
    """Each electrode's F across positions, in each window after the onset, at the top contrast."""
    factors, reducer = participant.conditions, participant.reducer
    model = participant.settings.model
    rows = np.flatnonzero(factors.strongest)
    fewest = np.bincount(factors.position[rows], minlength=len(factors.positions_deg)).min()
    if fewest < model.f_sets:
        raise Unavailable(
            f"Too few epochs: a position has {fewest}, and model.f_sets asks for {model.f_sets}."
        )
    starts_s = np.arange(0, participant.settings.signal.interest_s[1] + 1e-9, model.f_window_s)[:-1]
    if not len(starts_s):
        raise Unavailable("signal.interest_s ends before the first model.f_window_s does.")
    width = max(1, round(model.f_window_s / participant.settings.signal.step_s))
    wanted_s = starts_s[:, None] + np.arange(width) * model.f_window_s / width
    windows = np.abs(wanted_s[..., None] - reducer.times_s).argmin(axis=-1)
    signal = np.take(participant.signals[participant.main_signal], windows, axis=-1)[rows]
    rng, result = participant.rng("electrodes"), StepResult()
    position, trial = factors.position[rows], factors.trial[rows]
    f = electrode_f(signal, position, trial, rng, model.f_sets, model.partitions)
    result.keep(f=f, channels=participant.clean.channels, starts_s=starts_s)
    return result


def report_electrodes(group: GainGroup, section: Section) -> None:
    """Map the participants' mean F."""
    model, starts_ms = group.settings.model, group.common("starts_s") * 1000
    tables = map(pd.DataFrame, group.each("f"), group.each("channels"))
    means = pd.concat(tables).groupby(level=0, sort=False).mean()
    titles = [f"{start:g}–{start + model.f_window_s * 1000:g} ms" for start in starts_ms]
    window = int(means.max().argmax())
    best = ", ".join(f"{name} ({f:.1f})" for name, f in means[window].nlargest(4).items())
    section.compare(f"Highest F, at {titles[window]}", best, "posterior electrodes")
    section.keep(f=means.to_numpy(), channels=means.index.to_numpy(str), starts_ms=starts_ms)
    section.methods(
        f"Each electrode's selectivity was the one-way F of its evoked power across positions, "
        f"with {model.f_sets} sets as observations, in {model.f_window_s * 1000:g} ms windows."
    )
    rows = -(-len(titles) // _MAPS_IN_A_ROW)

    @section.figure("electrodes", "F across positions (the paper's Figure 4c).", (9, 1.9 * rows))
    def _(figure: Figure) -> None:
        for index, title in enumerate(titles):
            axes = figure.add_subplot(rows, min(len(titles), _MAPS_IN_A_ROW), index + 1)
            style.topography(axes, means[index].to_dict(), "F", (0, means.max(axis=None)))
            axes.set_title(title)
            if axes.images and index + 1 < len(titles) and (bar := axes.images[0].colorbar):
                bar.remove()  # the last map's colour bar holds for all


POSITION = Step("position", "Position in evoked power", measure, report, splits=False)
ELECTRODES = Step(
    "electrodes", "Electrode selectivity", measure_electrodes, report_electrodes, splits=False
)
