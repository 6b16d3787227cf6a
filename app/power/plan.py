"""The question: which designs to try, checked before anything is simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from sidelong.analysis.pipeline.catalogue import pipeline_of
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.power.effects import SWAPS, Effect, Gain, effects_of
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError

SMALLEST_POOL = 4
_ANALYSIS = "analysis."
_UNUSED = {"shift": {"shuffles": 20}}
"""No effect's test reads the shuffles, so they are kept to the fewest allowed."""


@dataclass(frozen=True)
class Plan:
    """Everything that decides the answer."""

    name: str
    protocol: ProtocolSettings
    """With the most blocks that are asked about."""
    design: Design
    rig: RigSettings
    analysis: AnalysisSettings
    effects: Sequence[Effect]
    trials: dict[int, int]
    """For each number of main blocks, rising."""
    participants: list[int]
    effect_sizes: list[float]
    """Rising from 0."""
    pool: int
    alpha: float


def make_plan(
    protocol: str,
    rig: str,
    overrides: Sequence[str],
    blocks: Sequence[int],
    participants: Sequence[int],
    effect_sizes: Sequence[float],
    pool: int,
    alpha: float,
) -> Plan:
    """Without `blocks`, a quarter, a half and all of the protocol's are tried.

    `overrides` are for the protocol and the rig, but for those that begin with `analysis.`.
    """
    analysed = [pair for pair in overrides if pair.strip().lower().startswith(_ANALYSIS)]
    pairs = [pair for pair in overrides if pair not in analysed]
    longest = [f"blocks={max(blocks)}"] if blocks else []
    settings, equipment = resolve(protocol, rig, [*pairs, *longest])
    info = describe(settings, equipment, "01")
    pipeline = pipeline_of(info.paradigm)
    defaults = merged(pipeline.from_protocol(info.protocol), _UNUSED.get(info.task, {}))
    tails = [pair.partition(".")[2] for pair in analysed]
    changes = parse_overrides(tails, analysis=pipeline.settings)["analysis"]
    analysis = validate(pipeline.settings, merged(defaults, changes), "the analysis settings")
    effects = effects_of(info, analysis)
    if not effects:
        raise InputError(
            f"The task {info.task} has no published effect to look for. Power can be simulated "
            "for protocols of shift, tagging, gain and flicker, and for a task with its own design."
        )
    slots = Schedule(make_task(*restore(info))).slots
    counts = list(accumulate(len(one.block.trials) for one in slots if one.block.phase == "main"))
    if not counts or not settings.record_eeg:
        raise InputError(f"The protocol {protocol} records no EEG in a main block to analyse.")
    if max(blocks, default=0) > len(counts):
        raise InputError(f"max_trials ends the session in block {len(counts)}. Ask for no more.")
    together = 2 if isinstance(effects[0], Gain) else 1  # its blocks alternate between two tasks
    shares = (together * math.ceil(len(counts) / part / together) for part in (4, 2, 1))
    lengths = sorted(set(blocks or (min(share, len(counts)) for share in shares)))
    plan = Plan(
        protocol, settings, info.design, equipment, analysis, effects,
        {length: counts[length - 1] for length in lengths},
        sorted(set(participants)), sorted({0.0, *effect_sizes}), pool, alpha,
    )  # fmt: skip
    _check(plan)
    return plan


def _check(plan: Plan) -> None:
    simulation, analysis = plan.rig.simulation, plan.analysis
    swapped = isinstance(plan.effects[0], Gain)
    if simulation.null or simulation.effect_size != 1:
        raise InputError("Give effect sizes with --effect-sizes, not as null or effect_size.")
    if len(plan.effect_sizes) < 2:
        raise InputError("--effect-sizes needs one above 0. Size 0 is always simulated too.")
    if plan.protocol.task == "shift" and simulation.brain.colour_response:
        raise InputError(
            "With colour_response the side can be decoded without attention, and power is "
            "estimated on the premise that it cannot. To see that confound, analyse the sessions "
            "of `sidelong simulate --null`."
        )
    if analysis.exclude or analysis.drop_trials:
        raise InputError("exclude and drop_trials name recorded data, and have no use here.")
    if not 0 < plan.alpha <= 0.5:
        raise InputError(f"--alpha must be above 0 and at most 0.5, not {plan.alpha:g}.")
    if swapped and plan.alpha < 2 / SWAPS:
        raise InputError(f"With {SWAPS} swaps a test, --alpha must be {2 / SWAPS:g} or more.")
    if swapped and min(plan.trials) < 2:
        raise InputError("Blocks of gain alternate between two tasks. Ask for 2 or more.")
