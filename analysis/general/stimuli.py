"""The section that states the design, and draws its stimuli where they were."""

from collections import Counter
from collections.abc import Set

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, as_text, counted, listed, range_text
from sidelong.session.design import NONE, Design, Point, Stimulus

_FEW_STIMULI = 12
"""With more stimuli than this, the figure is larger and the table is folded."""


def count_targets(participant: GeneralParticipant) -> StepResult:
    """Keep the design, each trial's target and duration, and which tags vary between trials."""
    result, truth, design = StepResult(), participant.truth, participant.design
    shown, as_designed = participant.shown.values(), set(design.shown().tags)
    changed = {tag for one in shown for tag in one.tags} - as_designed
    result.keep(
        design=design.model_dump_json(),
        targets=np.array([spans[-1].target for spans in truth.values()], str),
        shifts=sum(len(spans) > 1 for spans in truth.values()),
        durations_s=[one.duration_s for one in shown if one.duration_s > 0],
        varied=np.array(sorted({tag.name for tag in changed}), str),
    )
    if unknown := len(shown) - len(truth):
        result.notes.append(f"{unknown} of {len(shown)} trials name no target of this design.")
    return result


def report_design(group: Group[GeneralSettings], section: Section) -> None:
    """Describe the design and its trials in words, as a picture and as a table."""
    design = Design.model_validate_json(str(next(group.each("design"))))
    varied = set(np.concatenate(list(group.each("varied"))).tolist())
    targets = Counter(np.concatenate(list(group.each("targets"))).tolist())
    describe(design, section, varied, targets)
    durations_s = np.concatenate(list(group.each("durations_s")))
    sentences = []
    if len(durations_s):
        sentences.append(f"Trials lasted {range_text(durations_s)} s.")
    if shifts := int(group.stack("shifts").sum()):
        sentences.append(f"In {shifts:,} of them a cue moved attention to another target.")
    if sentences:
        section.text(" ".join(sentences))
    section.methods(f"The design had {counted(design.names)}.")


def describe(
    design: Design,
    section: Section,
    varied: Set[str] = frozenset(),
    targets: Counter[str] | None = None,
) -> None:
    """Fill a section with a design. `varied` names the stimuli whose tag the trial table sets."""
    tags = {
        name: "set by trial" if name in varied else _tag_text(stimulus)
        for name, stimulus in design.stimuli.items()
    }
    for warning in design.warnings():
        section.caution(warning)
    if placed := [name for name, stimulus in design.stimuli.items() if stimulus.at_deg]:
        unplaced = [name for name in design.names if name not in placed]
        caption = "The stimuli where they were, with their tags. The cross is fixation."
        caption += f" The design gives no place for {listed(unplaced)}." if unplaced else ""
        size_in = (9.0, 5.5) if len(placed) > _FEW_STIMULI else (6.0, 4.0)
        section.figure("stimuli", caption, size_in)(lambda on: _draw_stimuli(on, design, tags))
    header = ["Stimulus", "Place (x, y)", "Tag"]
    rows = [[name, _place_text(one.at_deg), tags[name]] for name, one in design.stimuli.items()]
    if targets is not None:
        header.append("Trials as the target")
        rows += [[NONE, "", ""]] if targets[NONE] else []
        rows = [[*row, str(targets[row[0]])] for row in rows]
    section.table("The stimuli", header, rows, folded=len(placed) > _FEW_STIMULI)
    if design.features:
        each = [f"{name} (period {one.period_deg:g}°)" for name, one in design.features.items()]
        section.text(f"The target's circular features: {listed(each)}.")


def _tag_text(stimulus: Stimulus) -> str:
    """`15 Hz`, `15 Hz, 90°`, `code of 63, 60 Hz` or `no tag`."""
    if stimulus.hz:
        phase = "" if stimulus.phase_deg is None else f", {stimulus.phase_deg:g}°"
        return f"{stimulus.hz:.4g} Hz{phase}"
    return f"code of {len(stimulus.code)}, {stimulus.code_hz:g} Hz" if stimulus.code else "no tag"


def _place_text(at_deg: Point | None) -> str:
    return ", ".join(f"{as_text(round(deg, 2) + 0.0)}°" for deg in at_deg or ()) or "not given"


def _draw_stimuli(figure: Figure, design: Design, tags: dict[str, str]) -> None:
    axes, labels = figure.subplots(), dict[Point, list[str]]()
    for name, stimulus in design.stimuli.items():
        if stimulus.at_deg:
            labels.setdefault(stimulus.at_deg, []).append(f"{name}\n{tags[name]}")
            radius_deg = stimulus.size_deg / 2
            axes.add_patch(Circle(stimulus.at_deg, radius_deg, fc=style.SKY, alpha=0.25, lw=0))
    size = float(np.interp(len(labels), (4, 40, 150), (9, 6.5, 3.5)))
    for at_deg, texts in labels.items():
        axes.text(*at_deg, "\n".join(texts), ha="center", va="center", size=size)
    axes.plot(*design.fixation_deg, "+", color=style.ORANGE, ms=9)
    axes.set(xlabel="x (°)", ylabel="y (°)")
    axes.margins(0.06)
    axes.set_aspect("equal", "datalim")


STIMULI = Step("design", "The design", count_targets, report_design, splits=False)
