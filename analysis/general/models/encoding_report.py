"""The section on the encoding model: tuning functions, their slopes, and decoding errors."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.general.models.encoding import measure_encoding
from sidelong.analysis.general.models.signals import describe_inputs, signal_title
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.statistics import TTest, held_out_test, t_test
from sidelong.analysis.pipeline.results import Group, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, range_text
from sidelong.analysis.single_trial.angles import error_text
from sidelong.analysis.single_trial.clusters import TestedScores, cluster_methods
from sidelong.analysis.single_trial.tables import trial_table
from sidelong.session.arrays import Floats

_BASELINES = {"shuffled": "shuffled labels", "ignored": "the ignored stimuli"}


class _GroupModel:
    """The group's results for one feature and one signal."""

    def __init__(self, group: Group[GeneralSettings], feature: str, signal: str) -> None:
        self.group, self.feature, self.signal = group, feature, signal
        self.key, self.title = f"{feature}_{signal}", f"{feature} from {signal_title(signal)}"
        self.baseline, *others = group.texts(f"{self.key}_baseline")
        if others:
            raise Unavailable(
                f"Only some participants' tables give {feature} for the ignored stimuli. Analyse "
                "those by themselves."
            )
        self.slopes = TestedScores.of(group, f"{self.key}_slopes", f"{self.key}_times_s")
        self.offsets_deg = group.common(f"{self.key}_offsets_deg")

    def over_time(self, array: str) -> Floats:
        """An array whose first axis is time, as (participants, the times that all have, ...)."""
        each = zip(*(self.group.each(f"{self.key}_{n}") for n in (array, "times_s")), strict=True)
        return np.array([one[np.isin(times_s, self.slopes.times_s)] for one, times_s in each])

    def mean(self, measure: str, scale: float = 1.0) -> TTest:
        """A measure across the participants."""
        return t_test(scale * self.group.values(measure, f"{self.feature}/{self.signal}"))

    def test(self, column: str, scale: float = 1.0) -> TTest:
        """Whether a column of the trials' table is above zero."""
        return held_out_test(scale * one for one in self.group.each(f"trial_{self.key}_{column}"))


def report_encoding(group: Group[GeneralSettings], section: Section) -> None:
    """Give each feature a table and a figure, with a row and a line for each signal."""
    if not group.has("models"):
        return
    section.tables["encoded-trials"] = trial_table(group.results)
    pairs = pd.DataFrame(np.concatenate(list(group.each("models")))).drop_duplicates().to_numpy()
    models = [_GroupModel(group, str(feature), str(signal)) for feature, signal in pairs]
    section.text(
        "An inverted encoding model gives the responses of channels that are tuned to the feature. "
        "Their shape follows from the basis that was assumed, so a ridge regression on the "
        f"feature's cosine and sine stands beside it. {describe_inputs(group)} "
        "tables/encoded-trials.tsv has each trial's values, beside your columns."
    )
    for feature in dict.fromkeys(model.feature for model in models):
        _report_feature(group, section, [model for model in models if model.feature == feature])
    first = models[0]
    error, other = (first.mean(f"ridge_{kind}error_deg") for kind in ("", f"{first.baseline}_"))
    text = error_text(error, other, first.baseline, first.test("ridge_advantage_deg"))
    section.main_result(f"Error in {first.title}", text)
    channels, powers = np.concatenate([group.stack(f"{model.key}_basis") for model in models]).T
    section.methods(
        f"The inverted encoding model had {range_text(channels)} channels, each a half cosine to "
        f"the power {range_text(powers)}, and an intercept. It was fitted by least squares at each "
        "time to standardised inputs, and inverted on held-out trials. The slope of its tuning "
        f"function had {cluster_methods(group)}. Angles were also decoded by ridge regression on "
        "their cosine and sine."
    )


def _report_feature(
    group: Group[GeneralSettings], section: Section, models: list[_GroupModel]
) -> None:
    feature, baseline = models[0].feature, models[0].baseline
    rows = {
        "Slope (per 1,000°)": [one.mean("iem_slope", 1e3).summary(digits=2) for one in models],
        f"Slope − that for {_BASELINES[baseline]}": [
            one.test("iem_slope_advantage", 1e3).text(digits=2) for one in models
        ],
        "Clusters over time": [one.slopes.text() for one in models],
        "Error of the channels' mean": [
            one.mean("iem_error_deg").summary("°", 1) for one in models
        ],
        "Error of the ridge": [one.mean("ridge_error_deg").summary("°", 1) for one in models],
        f"Its error for {_BASELINES[baseline]}": [
            one.mean(f"ridge_{baseline}_error_deg").summary("°", 1) for one in models
        ],
        "Its advantage": [one.test("ridge_advantage_deg").text("°", 1) for one in models],
    }
    caption = f"The models of {feature}, against {_BASELINES[baseline]}."
    caption += " These are on the screen too, and can be read as well." * (baseline == "ignored")
    caption += " The tests are one-sided, across "
    caption += f"{'participants' if len(group) > 1 else 'trials'}, and not corrected for signals."
    header = ("", *(signal_title(one.signal).capitalize() for one in models))
    section.table(caption, header, [(title, *cells) for title, cells in rows.items()])
    for one in models:
        arrays = {"times_s": one.slopes.times_s, "offsets_deg": one.offsets_deg}
        arrays |= {"tuning": one.over_time("tuning_over_time").mean(0), "cluster_p": one.slopes.p}
        section.keep(**{f"{one.key}_{name}": array for name, array in arrays.items()})
    caption = (
        f"The tuning for {feature}, over time in {signal_title(models[0].signal)} and then in the "
        "whole window; its slope, with bars at significant clusters; and the error without a "
        f"basis. Dashed lines are for {_BASELINES[baseline]}."
    )

    @section.figure(feature, caption, (9.0, 5.0))
    def _(figure: Figure) -> None:
        _draw(figure, models, f"Time from the {next(group.each('zero'))} (s)")


def _draw(figure: Figure, models: list[_GroupModel], time_label: str) -> None:
    (over_time, tuning), (slope, error) = figure.subplots(2, 2)
    first, offset_label = models[0], "Distance from the true angle (°)"
    _draw_tuning_over_time(over_time, first)
    for row, one in enumerate(models):
        colour, times_s = style.COLOURS[row % len(style.COLOURS)], one.slopes.times_s
        dashed = {"color": colour, "linestyle": "--", "linewidth": 1}
        curves, others = (one.group.stack(f"{one.key}_{n}") for n in ("tuning", "baseline_tuning"))
        style.band(tuning, one.offsets_deg, curves, colour, signal_title(one.signal))
        tuning.plot(one.offsets_deg, others.mean(axis=0), **dashed)
        style.band(slope, times_s, 1e3 * one.slopes.real, colour)
        style.spans(slope, one.slopes.spans_s, colour, row)
        style.band(error, times_s, one.over_time("errors_deg"), colour)
        error.plot(times_s, one.over_time("baseline_errors_deg").mean(axis=0), **dashed)
    tuning.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    style.guides(slope, 0 if first.slopes.times_s[0] < 0 else None, 0)
    slope.margins(y=0.15)
    what = "Slope − ignored" if first.baseline == "ignored" else "Slope"
    over_time.set(xlabel=time_label, ylabel="Distance (°)")
    tuning.set(xlabel=offset_label, ylabel="Channel response")
    slope.set(xlabel=time_label, ylabel=f"{what} (per 1,000°)")
    error.set(xlabel=time_label, ylabel="Ridge's error (°)")


def _draw_tuning_over_time(axes: Axes, model: _GroupModel) -> None:
    responses = model.over_time("tuning_over_time").mean(axis=0).T
    image = axes.pcolormesh(model.slopes.times_s, model.offsets_deg, responses, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="Response", pad=0.02).outline.set_visible(False)
    axes.set_title(signal_title(model.signal).capitalize())


ENCODING = Step("encoding", "Encoding model", measure_encoding, report_encoding)
