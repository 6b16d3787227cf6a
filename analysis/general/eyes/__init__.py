"""The control for eye movements, which every design has."""

from sidelong.analysis.general.eyes.measure import measure_eyes
from sidelong.analysis.general.eyes.report import report_eyes
from sidelong.analysis.pipeline.step import Step

EYES = (Step("eyes", "Control: eye movements", measure_eyes, report_eyes),)
