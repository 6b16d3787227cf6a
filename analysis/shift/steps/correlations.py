"""Whether what is read from the EEG goes with behaviour, across trials and across participants."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.split import ORIENTATIONS
from sidelong.analysis.shift.steps.colours import ShiftGroup
from sidelong.analysis.single_trial.beside_paper import results_of_step
from sidelong.session.angles import wrap

_TRIALS = {"location": "Evidence for the attended side", "orientation": "Attended − ignored slope"}
_BRAIN = {
    "Side accuracy": ("location", "location_accuracy", "after"),
    "Attended − ignored slope": ("orientation", "ctf_slope_attention", "all"),
}
_BEHAVIOUR = {
    "d′": ("detection", "dprime", "shift"),
    "report SD": ("reports", "report_sd_deg", "shift"),
    "report bias": ("reports", "report_bias_deg", "shift"),
    "guess rate": ("reports", "guess_rate", "shift"),
}
"""Each measure's step, name and condition, by its title."""
_FEWEST_PARTICIPANTS = 5


class Correlation(NamedTuple):
    """One row of the report's table."""

    what: str
    across: str
    r: float
    p: float


def measure_correlations(participant: ShiftParticipant) -> StepResult:
    """Correlate each shift trial's absolute report error with its read-outs after the cue.

    The ranks are centred in each block, so that fatigue or drift in both is no correlation.
    """
    participant.trials_with("report")
    split = participant.split_periods(participant.flicker, *ORIENTATIONS)
    shift, result = split.shift, StepResult()
    first, second = split.slopes(split.models.attended)[..., -1]
    towards_right = split.models.side.scores(shift.features)[..., -1].mean(axis=0)
    table = pd.DataFrame(
        {
            "error": np.abs(
                wrap(shift.trials["report"].to_numpy(float) - shift.angles_deg[1], 180)
            ),
            "location": np.where(shift.right, -towards_right, towards_right),
            "orientation": second - first,
        },
        shift.trials["block"].to_numpy(),
    ).dropna()
    ranks = table.rank()
    ranks -= ranks.groupby(level=0).transform("mean")
    df = len(table) - table.index.nunique() - 1
    if df + 2 < max(participant.settings.min_trials, 4):
        raise Unavailable(f"Too few shift trials have a report and clean EEG: {len(table)}.")
    for name, r in ranks.corr()["error"].drop("error").items():
        result.measure("report_error_correlation", str(name), r, "r")
    result.keep(df=df)
    return result.require_measures()


def _p_of_r(r: float, df: int) -> float:
    """The two-sided p of a correlation."""
    return float(special.betainc(df / 2, 0.5, max(0.0, 1 - r**2)))


def _across_trials(group: ShiftGroup) -> Iterator[Correlation]:
    for name, title in _TRIALS.items():
        if len(values := group.values("report_error_correlation", name)):
            p = t_test(np.arctanh(values.clip(-0.999, 0.999))).p
            p = _p_of_r(values[0], int(group.stack("df").min())) if p is None else p
            yield Correlation(f"{title} and report error", "trials", values.mean(), p)


def _across_participants(group: ShiftGroup, section: Section) -> Iterator[Correlation]:
    for (one, brain), (other, behaviour) in product(_BRAIN.items(), _BEHAVIOUR.items()):
        columns = (
            {who: own.value(*key) for who, own in results_of_step(group, step).results.items()}
            for step, *key in (brain, behaviour)
        )
        pairs = pd.DataFrame(dict(enumerate(columns)), dtype=float).dropna()
        if len(pairs) >= _FEWEST_PARTICIPANTS and np.isfinite(r := pairs.corr().to_numpy()[0, 1]):
            section.measure("behaviour_correlation", f"{brain[0]}/{behaviour[1]}", r, "r")
            yield Correlation(f"{one} and {other}", "participants", r, _p_of_r(r, len(pairs) - 2))


def report_correlations(group: ShiftGroup, section: Section) -> None:
    """Say which correlations survive a correction for their number, and fold the table of all."""
    found = [*_across_trials(group), *_across_participants(group, section)]
    corrected = [one._replace(p=min(1.0, one.p * len(found))) for one in found]
    ours = "; ".join(
        f"{one.what}, r = {one.r:.2f}, {p_text(one.p)}".replace("-", "−")
        for one in corrected
        if one.p < group.settings.significance
    )
    section.compare(f"Significant, of {len(found)} correlations", ours or "none", "none")
    few = f". Correlations across participants need {_FEWEST_PARTICIPANTS}"
    section.table(
        "Each correlation in shift trials" + few * (len(group) < _FEWEST_PARTICIPANTS),
        ("", "Across", "r", "p", "Corrected p"),
        [(*one, adjusted.p) for one, adjusted in zip(found, corrected, strict=True)],
        folded=True,
    )
    across = " Participants' read-outs and behaviour were compared by Pearson's correlation."
    section.methods(
        "Shift trials' absolute report errors were rank-correlated, within blocks, with their "
        f"read-outs after the cue.{across * any(one.across != 'trials' for one in found)} "
        f"Bonferroni's correction was applied for {len(found)} correlations."
    )


CORRELATIONS = Step(
    "brain-behaviour", "Brain and behaviour", measure_correlations, report_correlations
)
