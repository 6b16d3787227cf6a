"""The session lengths, group sizes and effect sizes to try, checked before any is simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.presets import pipeline_of
from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.power.effects import AttentionEffect, general_effects
from sidelong.power.presets import QUICKER_ANALYSIS, at_analysed_rates, papers_effects
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError

SMALLEST_POOL = 4
_ANALYSIS = "analysis."


@dataclass(frozen=True)
class PowerPlan:
    """Everything on which the result of a power analysis depends."""

    name: str
    protocol: ProtocolSettings
    """The protocol of the longest session to try."""
    design: Design
    rig: RigSettings
    analysis: AnalysisSettings
    effects: Sequence[AttentionEffect]
    trials: dict[int, int]
    """The number of trials for each number of main blocks to try, in rising order."""
    participants: list[int]
    effect_sizes: list[float]
    """In rising order. The first is always 0."""
    pool: int
    alpha: float
    needs_decoder: bool
    """Whether the decoder decides what is shown, so that each effect size needs its own session."""


def make_plan(
    protocol: str,
    rig: str,
    overrides: Sequence[str],
    blocks: Sequence[int],
    participants: Sequence[int],
    effect_sizes: Sequence[float],
    pool: int,
    alpha: float,
) -> PowerPlan:
    """Check the command's options. Without `blocks`, try 1/4, 1/2 and all of the protocol's.

    `overrides` change the protocol and the rig, or the analysis if they begin with `analysis.`.
    """
    analysed = [pair for pair in overrides if pair.strip().lower().startswith(_ANALYSIS)]
    pairs = [pair for pair in overrides if pair not in analysed]
    longest = [f"blocks={max(blocks)}"] if blocks else []
    settings, equipment = resolve(protocol, rig, [*pairs, *longest])
    info = describe(settings, equipment, "01")
    kind = pipeline_of(info.paradigm).settings
    tails = [*QUICKER_ANALYSIS.get(info.task, ()), *(pair.partition(".")[2] for pair in analysed)]
    changes = kind.changes({}, tails)
    analysis = kind.for_protocol(info.protocol).updated(changes, "the analysis settings")
    effects = (
        papers_effects(info, equipment, analysis) if info.paradigm else general_effects(info.design)
    )
    scheduled = Schedule(make_task(*restore(info))).blocks
    needs_decoder = any(one.needs_decoder for one in scheduled)
    if not needs_decoder:
        equipment = at_analysed_rates(equipment, info.task, analysis)
    counts = list(
        accumulate(len(one.block.trials) for one in scheduled if one.block.phase == "main")
    )
    if not counts or not settings.record_eeg:
        raise InputError(f"The protocol {protocol} records no EEG in a main block to analyse.")
    if max(blocks, default=0) > len(counts):
        raise InputError(f"max_trials ends the session in block {len(counts)}. Ask for no more.")
    cycle = effects[0].cycle_blocks
    shares = (cycle * math.ceil(len(counts) / part / cycle) for part in (4, 2, 1))
    lengths = sorted(set(blocks or (min(share, len(counts)) for share in shares)))
    plan = PowerPlan(
        protocol, settings, info.design, equipment, analysis, effects,
        {length: counts[length - 1] for length in lengths},
        sorted(set(participants)), sorted({0.0, *effect_sizes}), pool, alpha, needs_decoder,
    )  # fmt: skip
    _check(plan)
    return plan


def _check(plan: PowerPlan) -> None:
    simulation, analysis, effect = plan.rig.simulation, plan.analysis, plan.effects[0]
    if simulation.null or simulation.effect_size != 1:
        raise InputError("Give effect sizes with --effect-sizes, not as null or effect_size.")
    if len(plan.effect_sizes) < 2:
        raise InputError("--effect-sizes needs one above 0. Size 0 is always simulated too.")
    if analysis.exclude or analysis.drop_trials:
        raise InputError("exclude and drop_trials name recorded data, and have no use here.")
    if not 0 < plan.alpha <= 0.5:
        raise InputError(f"--alpha must be above 0 and at most 0.5, not {plan.alpha:g}.")
    if plan.alpha < effect.smallest_alpha:
        raise InputError(f"For a {effect.test}, --alpha must be {effect.smallest_alpha:g} or more.")
    if min(plan.trials) < effect.cycle_blocks:
        raise InputError(
            f"This protocol's conditions alternate by block. Ask for {effect.cycle_blocks} or more."
        )
