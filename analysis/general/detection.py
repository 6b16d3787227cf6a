"""Hits, false alarms and response times, from the `flicker` task or any table with its columns."""

import numpy as np
import pandas as pd

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section

_COUNT_COLUMNS = ["n_targets", "hits", "false_alarms"]
_MEASURES = {
    "hit_rate": ("Hit rate", "proportion", 3),
    "false_alarms": ("False alarms per trial", "per trial", 3),
    "rt_ms": ("Response time (ms)", "ms", 0),
}
"""Each measure's title, unit and number of decimals, by its name in `measures.tsv`."""


def measure_detection(participant: GeneralParticipant) -> StepResult:
    """Measure detection over all trials, and for each target that a trial may end on."""
    result = StepResult()
    if not set(_COUNT_COLUMNS) <= set(participant.trials):
        return result
    table = participant.trials_with(*_COUNT_COLUMNS).reindex(columns=[*_COUNT_COLUMNS, "rt_s"])
    table = table.apply(pd.to_numeric, errors="coerce").dropna(subset=_COUNT_COLUMNS)
    if not table["n_targets"].sum():
        raise Unavailable("No trial had anything to detect.")
    if (table["hits"] > table["n_targets"]).any():
        raise Unavailable("n_targets must count the events to detect, and hits those detected.")
    for (name, (_, unit, _)), value in zip(_MEASURES.items(), _scores(table), strict=True):
        if np.isfinite(value):
            result.measure(name, "all", value, unit)
    targets = table.groupby({index: spans[-1].target for index, spans in participant.truth.items()})
    names = [name for name in participant.design.names if name in targets.groups]
    result.keep(
        names=np.array(names, str), scores=[_scores(targets.get_group(name)) for name in names]
    )
    return result


def _scores(rows: pd.DataFrame) -> tuple[float, float, float]:
    """Compute the `_MEASURES` of these trials. A trial's `rt_s` is the mean over its hits."""
    timed = rows.dropna(subset="rt_s")
    hit_rate = rows["hits"].sum() / (rows["n_targets"].sum() or np.nan)
    rt_s = (timed["rt_s"] * timed["hits"]).sum() / (timed["hits"].sum() or np.nan)
    return hit_rate, rows["false_alarms"].mean(), 1000 * rt_s


def report_detection(group: Group[GeneralSettings], section: Section) -> None:
    """Report detection over all trials, and in a folded table for each target."""
    if not group.has("names"):
        return
    pairs = zip(group.each("scores"), group.each("names"), strict=True)
    each = pd.concat(pd.DataFrame(list(one), names, list(_MEASURES)) for one, names in pairs)
    overall = pd.DataFrame({name: pd.Series(group.values(name, "all")) for name in _MEASURES})
    header = ("", *(title for title, _, _ in _MEASURES.values()))
    caption = "Detection on the attended stimulus. A false alarm is a press that is not a hit."
    section.table(caption, header, [_row("All trials", overall)])
    rows = [_row(str(name), own) for name, own in each.groupby(level=0, sort=False)]
    section.table("By the target that a trial ends on", header, rows, folded=True)
    section.methods("Hit rates and response times were pooled over each participant's trials.")


def _row(name: str, participants: pd.DataFrame) -> tuple[str, ...]:
    return name, *(
        t_test(participants[measure].dropna().to_numpy(float)).summary(digits=digits)
        for measure, (_, _, digits) in _MEASURES.items()
    )


DETECTION = Step("detection", "Behaviour", measure_detection, report_detection)
