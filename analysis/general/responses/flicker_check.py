"""The control that every design with frequency tags gets: is there a response to the flicker?"""

from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.general.responses import absence
from sidelong.analysis.general.responses.lines import FEWEST_TRIALS, FlickerTrials, line_tests
from sidelong.analysis.general.responses.peaks import STEP_HZ, ExcessSpectrum
from sidelong.analysis.methods.statistics import fisher_p, p_text
from sidelong.analysis.pipeline.control_settings import FlickerCheckSettings
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.session.design import Shown, Span

_SAMPLING_HZ = 250.0
"""The least rate at which the EEG is read. Tags near its limit get a higher one."""
_FIRST_TRIALS, _BEYOND_DOUBT_P = 64, 1e-9
"""To save time, the rest of a long study is not read if its first trials show every tag so clearly.
"""


def measure_flicker(participant: Participant[Any]) -> StepResult:
    """Test each tag. The EEG is read unfiltered and unrejected, since no trial can dominate."""
    rows = participant.trials.to_dict("index")
    shown = {index: participant.design.shown(row) for index, row in rows.items()}
    shown = {index: one for index, one in shown.items() if any(tag.hz for tag in one.tags)}
    if not shown:
        return StepResult()
    settings = participant.settings.flicker_check
    if len(shown) > 2 * _FIRST_TRIALS:
        with suppress(Unavailable):
            first = dict(islice(shown.items(), _FIRST_TRIALS))
            result = evidence_of(_flicker_trials(participant, first), settings)
            hz, p = result.arrays["tests"].T[:2]
            tags_hz = {round(tag.hz, 3) for one in shown.values() for tag in one.tags if tag.hz}
            if tags_hz <= set(hz[p < _BEYOND_DOUBT_P]):
                return result
    return evidence_of(_flicker_trials(participant, shown), settings)


def evidence_of(trials: FlickerTrials, settings: FlickerCheckSettings) -> StepResult:
    """The step's result for these windows."""
    sampling_hz = trials.bin_hz * len(trials.times_s)
    result, spectrum = StepResult(), ExcessSpectrum.of(trials.data, sampling_hz, trials.top_hz)
    tests = line_tests(trials, settings, spectrum.alpha_peak_hz())
    if not tests:
        raise Unavailable(
            "There is too little data to look for a flicker response. A tag must be shown in "
            f"{FEWEST_TRIALS} trials, and lie between {2 * trials.bin_hz:.3g} and "
            f"{trials.top_hz:g} Hz."
        )
    absence.keep_evidence(result, tests, len(trials.data) / trials.bin_hz, spectrum)
    result.measure("flicker_response_p", "all", fisher_p([test.p for test in tests]))
    return result


def _flicker_trials(participant: Participant[Any], shown: dict[int, Shown]) -> FlickerTrials:
    """The start of each trial that flickered, for as long as four in five of them last."""
    lengths_s = pd.Series({index: one.duration_s for index, one in shown.items()})
    if not (stop_s := lengths_s[lengths_s > 0].quantile(0.2, "lower")) > 0.1:
        raise Unavailable("The trials have no length. Give each a duration in seconds.")
    window_s = min(participant.settings.flicker_check.skip_s, stop_s / 5), stop_s
    fastest_hz = max(tag.hz for one in shown.values() for tag in one.tags)
    sampling_hz = _SAMPLING_HZ * np.ceil(3 * fastest_hz / _SAMPLING_HZ)
    changes = dict.fromkeys(("high_pass_hz", "low_pass_hz", "notch_hz", "peak_to_peak_uv"), 0.0)
    unfiltered = participant.settings.preprocessing.model_copy(
        update={**changes, "sampling_hz": sampling_hz, "reference": "auto"}
    )
    table = participant.trials.loc[lengths_s.index[lengths_s >= 0.98 * stop_s]]
    epochs = participant.trial_eeg(window_s, preprocessing=unfiltered, trials=table)
    epochs = epochs.require(FEWEST_TRIALS)
    rows = epochs.trials.to_dict("index")
    truths = (participant.design.truth(row, shown[index]) for index, row in rows.items())
    rates = (one.layout.sampling_hz for one in participant.sessions if one.eeg_spec)
    return FlickerTrials(
        epochs.data[..., :-1],
        epochs.times_s[:-1],
        [shown[index].tags for index in rows],
        [_main_target(spans, stop_s) for spans in truths],
        min(0.4 * sampling_hz, 0.48 * min(rates)),
    )


def _main_target(spans: tuple[Span, ...], stop_s: float) -> str | None:
    longest = max(spans, key=lambda one: min(one.stop_s, stop_s) - one.start_s, default=None)
    return longest.target if longest else None


def report_flicker(group: Group[Any], section: Section) -> None:
    """Say whether there is a response. Where one is missing, draw the spectrum that there is."""
    if not group.has("tests"):
        return
    settings, table = group.settings.flicker_check, absence.evidence_table(group.results)
    each = table.groupby("participant", sort=False)["p"].agg(fisher_p)
    section.measure("flicker_response_p", "all", p := fisher_p(table["p"]))
    if absence.caution_if_absent(group.results, settings, section, "flicker response"):
        count = f" It is found in {(each < settings.alpha).sum()} of {len(each)} participants."
        section.text(f"The EEG responds to the flicker ({p_text(p)}).{count * (len(each) > 1)}")
    rows = [
        (f"{hz:g} Hz", p_text(fisher_p(own)), f"{(own < settings.alpha).sum()} of {len(own)}")
        for hz, own in table.groupby("hz")["p"]
    ]
    section.table("Each tag", ("Tag", "Response", "Participants with one"), rows, folded=True)
    section.methods(
        "A flicker response was sought as a narrow spectral peak or a steady phase, at the first "
        f"{settings.harmonics} harmonics of each tag and at any channel (corrected p < "
        f"{settings.alpha:g})."
    )
    if not section.cautions:
        return
    caption = "Power above the smooth background, at the best channel. Lines mark the tags."

    @section.figure("spectrum", caption, (9.0, 2.4))
    def _(figure: Figure) -> None:
        axes, db = figure.subplots(), absence.mean_spectrum(group.results).db
        hz = np.arange(len(db)) * STEP_HZ
        drawn = (hz >= 2) & (hz <= max(65, 1.2 * table["hz"].max()))
        axes.plot(hz[drawn], db[drawn], color=style.INK, linewidth=1)
        style.marks(axes, table["hz"].unique())
        axes.set(xlabel="Frequency (Hz)", ylabel="Above background (dB)")


FLICKER_CHECK = Step(
    "flicker_check", "Is there a flicker response?", measure_flicker, report_flicker, splits=False
)
