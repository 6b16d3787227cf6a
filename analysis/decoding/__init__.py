"""Decoding attention from EEG: one causal signal path for live use, replay and analysis."""

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import Model, train
from sidelong.analysis.decoding.montage import needed_channels
from sidelong.analysis.decoding.offline import CrossValidation, cross_validate, decode, examples_of
from sidelong.analysis.decoding.playback import Flips, Samples, playback
from sidelong.analysis.decoding.reading import Result

__all__ = [
    "CrossValidation",
    "Example",
    "Flips",
    "LiveDecoder",
    "Model",
    "Result",
    "Samples",
    "cross_validate",
    "decode",
    "examples_of",
    "needed_channels",
    "playback",
    "train",
]
