"""The steps for any design, in the report's order."""

from sidelong.analysis.general.behaviour import behaviour_step
from sidelong.analysis.general.models import MODELS
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import RESPONSES
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.general.stimuli import STIMULI
from sidelong.analysis.pipeline.step import Pipeline

DETECTION = behaviour_step("detection")
PIPELINE = Pipeline(
    "",
    GeneralSettings,
    GeneralParticipant,
    (STIMULI, DETECTION, *RESPONSES, *MODELS),
    behaviour=[DETECTION],
)
