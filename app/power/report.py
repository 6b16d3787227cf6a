"""The output folder: two tables, a figure and a short report."""

import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sidelong.analysis.general.stimuli import describe
from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.report import style
from sidelong.analysis.report.output import REPORT, svg
from sidelong.analysis.report.page import page
from sidelong.analysis.report.section import ReportFigure, Section, as_text, counted
from sidelong.power.estimate import LEVEL
from sidelong.power.plan import PowerPlan
from sidelong.power.presets import PUBLISHED_SIZES
from sidelong.power.run import PowerResult
from sidelong.session.errors import InputError
from sidelong.session.tables.table import write_table

FORMAT_VERSION = 1
MANIFEST, CACHE = "power.json", "pool-cache"
TARGET_POWER = 0.8
_SUSPECT_P = 0.005


def caveat(plan: PowerPlan) -> str:
    """The limit that is stated with every result."""
    sizes = PUBLISHED_SIZES if plan.design.paradigm else "size 1 was not measured for this design"
    return (
        "This answer is only as good as the simulated participant. Real people differ more, tire, "
        f"drop out and have worse noise, and {sizes}: plan for more than it says."
    )


def check_output(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier power analysis, finished or not."""
    if not folder.exists() or (folder / CACHE).is_dir() or (folder / MANIFEST).is_file():
        return
    if not folder.is_dir() or any(folder.iterdir()):
        raise InputError(
            f"{folder} already exists and is not an earlier power analysis, and nothing else is "
            "overwritten. Choose a new folder."
        )


def write_result(result: PowerResult, folder: Path) -> Path:
    """Write every file, and return the report's path."""
    plan = result.plan
    settings = {
        name: getattr(plan, name).model_dump(
            mode="json", exclude_none=True, exclude={"language_texts"}
        )
        for name in ("protocol", "rig", "analysis")
    }
    caption = (
        f"The chance of p ≤ {plan.alpha:g}. Bands are {LEVEL:.0%} intervals, which a larger pool "
        f"narrows. Grey lines mark {TARGET_POWER:.0%}, and α."
    )
    size_in = 9.0, 0.7 + 2.1 * len(plan.effect_sizes[1:]) + 1.1
    plot = ReportFigure("power", caption, size_in, lambda figure: _draw(figure, result))
    image, summary = svg(plot, "Simulated data"), Section("power", "Power", [plot])
    summary.table(*smallest_groups(result))
    sections, images = [summary, *_effects(result), _methods(result)], {plot: image}
    lead = f"From a pool of {plan.pool} simulated people."
    if not plan.design.paradigm:
        sections.insert(1, design := Section("design", "The design"))
        describe(plan.design, design)
        images |= {one: svg(one, "") for one in design.blocks if isinstance(one, ReportFigure)}
        lead = f"A design of {counted(plan.design.names)}. {lead}"
    html = page(
        f"Power of {Path(plan.name).name}",
        lead,
        [caveat(plan), *cautions(result)],
        sections,
        images,
        tomlkit.dumps(settings),
    )
    manifest = {"format_version": FORMAT_VERSION, "sidelong": metadata.version("sidelong")}
    manifest |= {"simulated": True, "pool": plan.pool, "alpha": plan.alpha, **settings}
    write_table(folder / "power.tsv", result.power.round({"low": 4, "high": 4}))
    write_table(folder / "pool.tsv", result.pool)
    for name, text in (("power.svg", image), (MANIFEST, json.dumps(manifest, indent=2) + "\n")):
        (folder / name).write_text(text, encoding="utf-8")
    (folder / REPORT).write_text(html, encoding="utf-8")
    return folder / REPORT


def cautions(result: PowerResult) -> Iterator[str]:
    """Missing results, and effects that showed without attention."""
    yield from result.problems
    null = result.power[result.power["effect_size"] == 0].drop_duplicates(["effect", "blocks"])
    titles = {effect.name: effect.title for effect in result.plan.effects}
    for row in null[null["pool_p"].astype(float) < _SUSPECT_P].itertuples():
        yield (
            f"{titles[row.effect]}, {row.trials} trials: the pool shows this effect even without "
            f"attention ({p_text(row.pool_p)}), and the estimates assume that to be chance. If it "
            "recurs with another --seed, the design has a confound: do not use them."
        )


def smallest_groups(result: PowerResult) -> tuple[str, list[str], list[list[str]]]:
    """A table's caption, header and rows: the smallest of the groups tried that suffices."""
    plan, table = result.plan, result.power

    def smallest(rows: pd.DataFrame, column: str) -> str:
        sizes = rows["participants"][rows[column] >= TARGET_POWER]
        return str(sizes.min()) if len(sizes) else f">{plan.participants[-1]}"

    lines = []
    for effect in plan.effects:
        for size in plan.effect_sizes[1:]:
            own = table[(table["effect"] == effect.name) & (table["effect_size"] == size)]
            parts = (own[own["blocks"] == blocks] for blocks in plan.trials)
            cells = [
                f"{smallest(one, 'power')} ({smallest(one, 'low')})" if len(one) else "–"
                for one in parts
            ]
            lines.append([effect.title, f"{size:g}", *cells])
    caption = (
        f"The fewest participants tried with {TARGET_POWER:.0%} power (in brackets, at the low "
        "end of its interval)"
    )
    return caption, ["Effect", "Size", *(f"{n} trials" for n in plan.trials.values())], lines


def _draw(figure: Figure, result: PowerResult) -> None:
    plan, table = result.plan, result.power
    sizes = plan.effect_sizes[::-1]
    grid = figure.subplots(
        len(sizes), len(plan.effects), sharex=True, squeeze=False,
        height_ratios=[1.0 if size else 0.45 for size in sizes],
    )  # fmt: skip
    lines = {}
    for (row, column), axes in np.ndenumerate(grid):
        size, effect = sizes[row], plan.effects[column]
        own = table[(table["effect"] == effect.name) & (table["effect_size"] == size)]
        for index, trials in enumerate(plan.trials.values()):
            one, colour = own[own["trials"] == trials], style.COLOURS[index % len(style.COLOURS)]
            x, low, high = (one[name].to_numpy(float) for name in ("participants", "low", "high"))
            line, *_ = axes.plot(x, one["power"], "o-", color=colour, ms=3.5, clip_on=False)
            lines[f"{trials} trials"] = line
            if len(x) > 1:
                axes.fill_between(x, low, high, color=colour, alpha=0.13, linewidth=0)
            else:
                axes.vlines(x, low, high, color=colour, alpha=0.3, linewidth=5)
        style.guides(axes, y=TARGET_POWER if size else plan.alpha)
        axes.set_ylim(0, 1 if size else max(2.5 * plan.alpha, *own["high"], 0))
        axes.set_xticks(plan.participants[:: -(-len(plan.participants) // 8)])
        axes.margins(x=0.04)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if size else None))
        grid[0, column].set_title(effect.title, size=9, pad=9)
        grid[-1, column].set_xlabel("Participants")
        grid[row, 0].set_ylabel(f"Power at effect size {size:g}" if size else "No effect")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=6)


def _effects(result: PowerResult) -> Iterator[Section]:
    plan = result.plan
    for effect in plan.effects:
        section, rows = Section(effect.name, effect.title), []
        own = result.power[result.power["effect"] == effect.name]
        for (size, trials), part in own.groupby(["effect_size", "trials"]):
            first = part.iloc[0]
            found = f"{as_text(first['mean'])} ({as_text(first['sd'])})"
            cells = (
                f"{100 * one.power:.0f} ({100 * one.low:.0f}–{100 * one.high:.0f})"
                for one in part.itertuples()
            )
            rows.append([f"{size:g}", trials, found, *cells])
        header = ["Size", "Trials", "Mean (SD)", *(f"n = {n}" for n in plan.participants)]
        caption = f"Power in %, for a {effect.test}. Mean (SD) over people: {effect.unit}."
        section.table(caption, header, rows)
        if rows:
            yield section


def _methods(result: PowerResult) -> Section:
    plan, section = result.plan, Section("methods", "Methods")
    section.text(
        f"Sidelong {metadata.version('sidelong')} simulated {plan.pool} people (seed "
        f"{plan.rig.simulation.seed}), each with the same trials and noise at every effect size. "
        f"The EEG was simulated at {plan.rig.simulation.sampling_hz:g} Hz. "
        "Size 1 is the default participant's; it scales every effect of attention on the EEG. Each "
        "session was analysed as by sidelong analyze, shorter ones as its first blocks. For each "
        f"design, {plan.effects[0].groups:,} groups were drawn from a normal distribution with the "
        f"pool's mean and covariance, and tested as each table says at α = {plan.alpha:g}, "
        "without correction for several tests. The pool's mean was first corrected by regression "
        "on the same people's result at size 0, whose true mean was taken to be zero. The rows of "
        "size 0 therefore show that the test keeps its level, not that the design has no "
        "confound; for that the uncorrected pool is tested, in the column pool_p of power.tsv."
    )
    return section
