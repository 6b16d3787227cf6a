"""Decoding attention from EEG: one causal signal path for live use, replay and analysis."""

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import Model, train
from sidelong.analysis.decoding.playback import Flips, Samples, decode, playback
from sidelong.analysis.decoding.sessions import examples_of
from sidelong.analysis.decoding.trial_decoder import Result
from sidelong.analysis.decoding.validation import CrossValidation, cross_validate
from sidelong.session.decoder_channels import needed_channels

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
