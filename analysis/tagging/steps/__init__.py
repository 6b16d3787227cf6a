"""The steps of Kashiwase et al.'s (2012) analysis, in the order of their paper."""

from sidelong.analysis.general.behaviour import behaviour_step
from sidelong.analysis.pipeline.step import Pipeline
from sidelong.analysis.tagging.participant import TaggingParticipant
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.analysis.tagging.single_trial import POSTERIOR
from sidelong.analysis.tagging.steps.behaviour import BEHAVIOUR, REJECTION
from sidelong.analysis.tagging.steps.courses import COURSES
from sidelong.analysis.tagging.steps.relation import RELATION
from sidelong.analysis.tagging.steps.spectra import SPECTRA
from sidelong.analysis.tagging.steps.stream import CUE_ERP, STREAM
from sidelong.analysis.tagging.steps.topography import TOPOGRAPHY

_BEHAVIOUR = (behaviour_step(), BEHAVIOUR)
PIPELINE = Pipeline(
    "Kashiwase et al. (2012)",
    TaggingSettings,
    TaggingParticipant,
    [REJECTION, *_BEHAVIOUR, SPECTRA, TOPOGRAPHY, COURSES, STREAM, CUE_ERP, RELATION, POSTERIOR],
    behaviour=_BEHAVIOUR,
    published_quality=(
        "The paper excluded one of eight participants, who lost over 40% of trials to eye "
        "movements, and kept 86.5% of the others' 400 trials."
    ),
)
