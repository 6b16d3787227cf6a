"""Moved to `stimuli`."""

from sidelong.analysis.decoding.models.stimuli import TooFewTrialsError as TooFewTrialsError
