"""The control for eye movements, which every design has."""

from sidelong.analysis.pipeline.step import Step

EYES: tuple[Step, ...] = ()
