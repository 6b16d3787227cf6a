"""Steps that train a model on some trials and test it on the others."""

from sidelong.analysis.general.models.single_trials import SINGLE_TRIALS

MODELS = (SINGLE_TRIALS,)
