"""The response to each stimulus: spectra, frequency tags, codes and brief stimuli."""

from sidelong.analysis.general.responses.tags import TAGS

RESPONSES = (TAGS,)
