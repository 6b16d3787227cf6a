from functools import cache

import pytest
from planted import record


@cache
def _model(paradigm, name):
    return record(paradigm, 72, seed=100).train(name)


@pytest.fixture(scope="session")
def trained():
    """The model of a paradigm and decoder, trained on planted responses."""
    return _model


@pytest.fixture(scope="session")
def phase_model():
    """A model of two sides whose responses differ only in phase."""
    return record(phase_only=True).train()
