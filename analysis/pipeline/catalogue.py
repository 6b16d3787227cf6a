from sidelong.analysis.presets import pipeline_of as pipeline_of
from sidelong.analysis.presets import steps_of as steps_of
