"""Steps that train a model on some trials and test it on the others."""

from sidelong.analysis.general.models.encoding_report import ENCODING
from sidelong.analysis.general.models.generalisation import GENERALISATION
from sidelong.analysis.general.models.single_trials import SINGLE_TRIALS

MODELS = (SINGLE_TRIALS, GENERALISATION, ENCODING)
