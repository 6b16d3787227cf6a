"""The steps of Chen & Golomb's (2023) analysis, in the order of their paper."""

from sidelong.analysis.pipeline.step import Pipeline
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.single_trial import POSTERIOR, SWITCHES
from sidelong.analysis.shift.steps import behaviour, controls, courses, potentials, spectrum, stable

PIPELINE = Pipeline(
    "Chen & Golomb (2023)",
    ShiftSettings,
    ShiftParticipant,
    (
        spectrum.SPECTRUM,
        behaviour.DETECTION,
        behaviour.REPORTS,
        potentials.POTENTIALS,
        stable.ORIENTATION,
        stable.LOCATION,
        courses.ORIENTATION_COURSE,
        courses.LOCATION_COURSE,
        controls.GAZE,
        controls.ALPHA,
        controls.UNATTENDED,
        POSTERIOR,
        SWITCHES,
    ),
    published_quality=(
        "The paper rejected 12.8% of trials (SD 2.5%), and excluded 3 of 28 participants for "
        "detecting under 10% of changes on hold trials."
    ),
)
