"""Hits, false alarms, answers and reports of any task: in all, by block and by phase."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.session.behaviour import Performance, score_attempts, score_by
from sidelong.session.design import Row
from sidelong.session.storage.trials import UNANALYSED_PHASES, as_rows


class _ScoreMeasure(NamedTuple):
    """A measure: the property of `Performance` that it is, times `scale`."""

    source: str
    title: str
    unit: str
    digits: int
    scale: float = 1


_OTHER_SCORES = {
    "false_alarms": _ScoreMeasure(
        "false_alarms_per_trial", "False alarms per trial", "per trial", 3
    ),
    "rt_ms": _ScoreMeasure("rt_s", "Response time (ms)", "ms", 0, 1000),
    "proportion_correct": _ScoreMeasure("accuracy", "Answers right", "proportion", 3),
    "report_abs_error_deg": _ScoreMeasure("report_error_deg", "Report error (°)", "deg", 1),
    "answer_rt_ms": _ScoreMeasure("answer_rt_s", "Time to answer (ms)", "ms", 0, 1000),
}
_Scores = Mapping[str, _ScoreMeasure]
"""The measures, by their names in `measures.tsv`."""
_DETECTION_CAPTION = (
    "Each target counts. A press in time for one is a hit, and a press at another time is a false "
    "alarm."
)
_NO_COLUMNS = (
    "The trial table has no answers to score. A task gives them in columns such as correct, or "
    "target_times and press_times: see Behaviour in the manual."
)


def behaviour_step(name: str = "performance", hit_rate: str = "hit_rate") -> Step:
    """Return the step, under this name. `hit_rate` names the share of the targets that were hit."""
    scores = {
        hit_rate: _ScoreMeasure("hit_rate", "Share of targets hit", "proportion", 3)
    } | _OTHER_SCORES
    return Step(name, "Behaviour", partial(measure, scores=scores), partial(report, scores=scores))


def measure(participant: Participant[Any], scores: _Scores) -> StepResult:
    """Score the analysed trials, and apart from them each phase that is not analysed."""
    result, trials = StepResult(), list(_scored_trials(participant))
    total = _sum(score for _, score in trials)
    if total.scored:
        each = np.array([_values(score, scores) for _, score in trials])
        for name, over_trials in zip(scores, each.T, strict=True):
            result.keep_spread(name, "all", over_trials)
        _add_measures(result, "all", total, scores)
        result.keep(phase=participant.phase)
        blocks = ((row["block"] + 1, score) for row, score in trials)
        result.keep(**_by_key("block", blocks, scores))
        if not (design := participant.design).paradigm:
            ended = ((design.truth(row), score) for row, score in trials)
            targets = ((spans[-1].target, score) for spans, score in ended if spans)
            result.keep(**_by_key("target", targets, scores))
    if participant.whole is participant:
        for phase, score in _other_phases(participant).items():
            _add_measures(result, phase, score, scores)
    if trials and not result.measures and not any(one.eeg_spec for one in participant.sessions):
        raise Unavailable(_NO_COLUMNS)
    return result


def _scored_trials(participant: Participant[Any]) -> Iterator[tuple[Row, Performance]]:
    """Each attempt with its score. Sessions may differ in their window for hits."""
    counts = participant.trials.reindex(columns=["n_targets", "hits"])
    targets, hits = (pd.to_numeric(counts[name], "coerce") for name in counts)
    if (hits > targets).any():
        raise Unavailable("n_targets must count the events to detect, and hits those detected.")
    for index, table in participant.trials.groupby("session"):
        info = participant.sessions[index].info
        yield from score_attempts(as_rows(table), info.protocol, info.design)


def _other_phases(participant: Participant[Any]) -> dict[str, Performance]:
    found: dict[str, Performance] = {}
    for session in participant.sessions:
        rows = as_rows(session.trials[session.trials["phase"].isin(UNANALYSED_PHASES)])
        for phase, score in score_by("phase", rows, session.info.protocol, session.design).items():
            found[phase] = found.get(phase, Performance()) + score
    return found


def _sum(scores: Iterable[Performance]) -> Performance:
    return sum(scores, Performance())


def _values(score: Performance, scores: _Scores) -> list[float]:
    """Each measure's value, or NaN."""
    found = ((getattr(score, each.source), each.scale) for each in scores.values())
    return [np.nan if value is None else value * scale for value, scale in found]


def _add_measures(result: StepResult, condition: str, score: Performance, scores: _Scores) -> None:
    for (name, each), value in zip(scores.items(), _values(score, scores), strict=True):
        if np.isfinite(value):
            result.measure(name, condition, value, each.unit)


def _by_key(
    kind: str, trials: Iterable[tuple[Any, Performance]], scores: _Scores
) -> dict[str, object]:
    """Pool the trials that have the same key. Return the keys, the measures and their values."""
    groups: dict[Any, list[Performance]] = {}
    for key, score in trials:
        groups.setdefault(key, []).append(score)
    cells = [
        (key, name, value)
        for key, group in groups.items()
        for name, value in zip(scores, _values(_sum(group), scores), strict=True)
        if np.isfinite(value)
    ]
    return dict(zip(_array_names(kind), zip(*cells, strict=True), strict=False))


def _array_names(kind: str) -> tuple[str, str, str]:
    return f"{kind}s", f"{kind}_measures", f"{kind}_values"


def report(group: Group[Any], section: Section, scores: _Scores) -> None:
    """Tabulate each phase and each target, and draw the course over the blocks."""
    if (measures := group.measures).empty:
        return
    phases = measures.pivot_table("value", ["condition", "participant"], "measure")
    used = {name: each for name, each in scores.items() if name in phases}
    header = ("", *(each.title for each in used.values()))
    titles = {"all": "Analysed trials", **{name: name.capitalize() for name in UNANALYSED_PHASES}}
    if stand_in := "".join(group.texts("phase")):
        titles["all"] = titles.pop(stand_in)
    rows = [
        _row(title, phases.loc[name], used)
        for name, title in titles.items()
        if name in phases.index
    ]
    caption = _DETECTION_CAPTION * ("false_alarms" in used)
    section.table(caption, header, rows)
    means = [
        f"{each.title.lower()} {values.mean():.{min(2, each.digits)}f}"
        for name, each in used.items()
        if each.unit != "ms" and len(values := group.values(name, "all"))
    ]
    if means:
        section.main_result("Behaviour", ", ".join(means))
    if group.has("blocks"):
        blocks = _table(group, "block", used)
        blocks = blocks.dropna(axis=1, how="all")
        section.tables["behaviour-by-block"] = blocks.reset_index()
        _draw_blocks(section, blocks, {name: used[name] for name in blocks})
    if group.has("targets"):
        targets = _table(group, "target", used).groupby("target")
        rows = [_row(str(name), own, used) for name, own in targets]
        section.table("By the target that a trial ends on", header, rows, folded=True)
    section.methods("Behaviour was pooled over each participant's trials.")


def _table(group: Group[Any], kind: str, scores: _Scores) -> pd.DataFrame:
    """The measures, indexed by participant and by block or target."""
    keys, measures, values = _array_names(kind)
    each = {
        who: pd.Series(one.arrays[values], [one.arrays[keys], one.arrays[measures]]).unstack()
        for who, one in group.results.items()
        if keys in one.arrays
    }
    return pd.concat(each, names=["participant", kind]).reindex(columns=list(scores))


def _row(title: str, participants: pd.DataFrame, scores: _Scores) -> tuple[str, ...]:
    return title, *(
        t_test(participants[name].dropna().to_numpy(float)).summary(digits=each.digits)
        for name, each in scores.items()
    )


def _draw_blocks(section: Section, blocks: pd.DataFrame, scores: _Scores) -> None:
    people, numbers = (blocks.index.unique(name) for name in ("participant", "block"))
    if len(numbers) < 2:
        return
    caption = "Behaviour in each block." + " Thin lines are participants." * (len(people) > 1)

    @section.figure("blocks", caption, (min(9.0, 3.0 * len(scores)), 2.3))
    def _(figure: Figure) -> None:
        panels = figure.subplots(1, len(scores), squeeze=False)[0]
        for axes, (name, each) in zip(panels, scores.items(), strict=True):
            courses = blocks[name].unstack("participant")
            if len(people) > 1:
                axes.plot(courses, color=style.BLUE, alpha=0.3, linewidth=0.8)
            axes.plot(courses.mean(axis=1), "o-", color=style.BLUE, ms=4, clip_on=False)
            axes.set(title=each.title, xlabel="Block")
            axes.set_ylim(0, 1 if each.unit == "proportion" else 1.15 * courses.max(axis=None) or 1)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
