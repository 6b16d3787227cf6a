"""The steps of Foster et al. (2021): Experiment 1 for one contrast, Experiment 2 for several."""

from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.gain.single_trial import POSTERIOR
from sidelong.analysis.gain.steps.contrast import CONTRAST
from sidelong.analysis.gain.steps.controls import GAZE, MATCHING
from sidelong.analysis.gain.steps.position import ELECTRODES, POSITION
from sidelong.analysis.gain.steps.serial import SERIAL
from sidelong.analysis.gain.steps.tuning import ALPHA, EVOKED, HIGH_PASS
from sidelong.analysis.general.behaviour import behaviour_step
from sidelong.analysis.pipeline.step import Pipeline

_BEHAVIOUR = (behaviour_step(), MATCHING)
PIPELINE = Pipeline(
    "Foster et al. (2021)",
    GainSettings,
    GainParticipant,
    [
        *_BEHAVIOUR,
        GAZE,
        POSITION,
        ELECTRODES,
        EVOKED,
        CONTRAST,
        SERIAL,
        HIGH_PASS,
        ALPHA,
        POSTERIOR,
    ],
    behaviour=_BEHAVIOUR,
    published_quality=(
        "Here each bullseye counts as a trial. The paper rejected epochs by eye, and kept 17 of 21 "
        "participants in Experiment 1 and 20 of 24 in Experiment 2."
    ),
)
