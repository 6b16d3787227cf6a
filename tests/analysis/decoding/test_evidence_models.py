"""A new kind of evidence is one class and one entry: it is trained, weighed, saved and loaded."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from planted import PATTERNS
from planted_designs import design, record

from sidelong.analysis.decoding import Model
from sidelong.analysis.decoding.models.combined import EVIDENCE_MODELS
from sidelong.analysis.decoding.models.storage import StoredAs, to_arrays
from sidelong.analysis.decoding.signal.grid import STEP


@dataclass(frozen=True, eq=False)
class VarianceEvidence:
    """Each channel's slopes are Gaussian, with a variance that depends on the target."""

    variances: np.ndarray

    @classmethod
    def trainer(cls, data, targets):
        each = np.array([np.nanvar(item.slopes, axis=0) for item in data.examples], float)
        names = np.array([item.spans[-1].target for item in data.examples])
        return lambda rows: cls(np.array([each[rows & (names == n)].mean(axis=0) for n in targets]))

    def start(self, trial, targets):
        resting = [self.variances.min(axis=0)] * (len(targets) - len(self.variances))
        return VarianceEvidence(np.vstack((self.variances, *resting)))

    def update(self, slopes):
        scores = np.nan_to_num(slopes) ** 2 @ (1 / self.variances).T + np.log(self.variances).sum(1)
        return -scores.reshape(-1, STEP, len(self.variances)).sum(axis=1) / 2


def with_noise_at_the_target(trials, seed):
    """Only the broadband variance says what is attended, which no built-in evidence reads."""
    recording, rng = record(design("codes"), trials, seed, uv=0), np.random.default_rng(seed)
    for row in recording.rows:
        part = recording.samples[recording.during(row["attempt"], 0, 1.5)]
        part += np.outer(rng.normal(size=len(part)), PATTERNS[int(row["target"][1:])])
    return recording


def test_a_new_evidence_model_needs_only_its_entry(monkeypatch, tmp_path):
    training, test = with_noise_at_the_target(24, 1), with_noise_at_the_target(12, 2)
    assert test.run(training.train(posterior={"alpha_and_erp": False})).confidence < 0.5
    monkeypatch.setitem(EVIDENCE_MODELS, "broadband_variance", VarianceEvidence)
    training.train(posterior={"alpha_and_erp": False}).save(tmp_path / "model.npz")
    output = test.run(Model.load(tmp_path / "model.npz"))
    assert output.accuracy == 1
    assert output.confidence > 0.8


def test_two_fields_cannot_be_saved_under_one_key():
    @dataclass
    class Clashing:
        scale: float
        gain: Annotated[float, StoredAs("scale")]

    with pytest.raises(TypeError, match="same key"):
        to_arrays(Clashing(1.0, 2.0))
