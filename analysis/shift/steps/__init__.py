"""Chen & Golomb's analyses, in the order of their paper."""

from sidelong.analysis.pipeline.step import Pipeline
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.steps import behaviour, controls, courses, potentials, spectrum, stable
from sidelong.analysis.single_trial.step import POSTERIOR, SWITCHES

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
