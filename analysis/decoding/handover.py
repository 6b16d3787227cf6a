"""When a trained model takes over from the cold start.

A model that is trained on a few trials is usually worse than the cold start, which has had the same
labels. So both are scored on labelled trials that they had not seen.
"""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import Model, train
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import NONE, Design
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import EegChannels

_FEWEST, _MOST = 5, 24
"""The comparison needs so many trials, and uses at most so many of the latest."""
_LEAST_PROBABILITY = 0.01


def log_score(probabilities: Floats, example: Example, design: Design) -> float:
    """The mean log-probability of the target, from a trial's `Readout.probabilities`."""
    names = [*design.names, NONE]
    right = [probabilities[steps_of(span), names.index(span.target)] for span in example.spans]
    return float(np.log(np.concatenate(right) + _LEAST_PROBABILITY).mean())


class Handover:
    """Compares each new model's predecessor with the cold start, on the trials between the two."""

    def __init__(self, layout: EegChannels, design: Design, settings: DecoderSettings) -> None:
        self._setup = layout, design, settings
        self._cold_scores: dict[Example, float] = {}
        self._leads: deque[float] = deque(maxlen=_MOST)
        self._previous: Model | None = None

    def note(self, example: Example, probabilities: Floats) -> None:
        """Note what the cold start said in a trial."""
        self._cold_scores[example] = log_score(probabilities, example, self._setup[1])

    def taught(self, examples: Sequence[Example]) -> LiveDecoder:
        """A decoder whose cold start has decoded these trials in turn, and learnt from them."""
        decoder = LiveDecoder(*self._setup)
        for number, example in enumerate(examples):
            if readout := decoder.decode_example(example, -1 - number)[1]:
                self.note(example, readout.probabilities)
        return decoder

    def prefers(self, model: Model, examples: Sequence[Example]) -> bool:
        """Whether to use a model that was just trained on these trials, the earlier ones first.

        Trained models must lead by a standard error. One that also decodes features, which the
        cold start cannot, must only not trail by that much.
        """
        previous, self._previous = self._previous, model
        if previous is None and (tested := min(len(examples) // 2, _MOST)) >= _FEWEST:
            with suppress(InputError):
                previous = train(examples[:-tested], *self._setup)
        if previous:
            decoder = LiveDecoder(*self._setup, previous)
            for example in examples[previous.trials :][-_MOST:]:
                if example not in self._cold_scores:
                    self._leads.append(-np.log(_LEAST_PROBABILITY))  # it gave no estimate
                elif readout := decoder.decode_example(example)[1]:
                    score = log_score(readout.probabilities, example, previous.design)
                    self._leads.append(score - self._cold_scores[example])
        if len(self._leads) < _FEWEST:
            return False
        error = np.std(self._leads, ddof=1) / np.sqrt(len(self._leads))
        has_features = bool(model.parts.features) or model.decodes_orientation
        return bool(np.mean(self._leads) > (-error if has_features else error))
