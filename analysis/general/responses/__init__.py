"""The response to each stimulus: spectra, frequency tags, codes and brief stimuli."""

from sidelong.analysis.general.responses.flicker_check import FLICKER_CHECK
from sidelong.analysis.general.responses.tags import TAGS

RESPONSES = (FLICKER_CHECK, TAGS)
