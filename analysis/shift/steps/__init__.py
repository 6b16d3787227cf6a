"""The steps of Chen & Golomb's (2023) analysis, in the order of their paper."""

from sidelong.analysis.general.behaviour import behaviour_step
from sidelong.analysis.pipeline.step import Pipeline
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.single_trial import POSTERIOR, SWITCHES
from sidelong.analysis.shift.steps import (
    behaviour,
    controls,
    correlations,
    errors,
    filter_width,
    location,
    location_course,
    orientation,
    orientation_course,
    potentials,
    spectrum,
    time_by_time,
)

# The paper's `hit_rate` counts trials, so the one that counts targets has another name.
_BEHAVIOUR = (behaviour_step(hit_rate="target_hit_rate"), behaviour.DETECTION, behaviour.REPORTS)
PIPELINE = Pipeline(
    "Chen & Golomb (2023)",
    ShiftSettings,
    ShiftParticipant,
    (
        spectrum.SPECTRUM,
        *_BEHAVIOUR,
        potentials.POTENTIALS,
        orientation.ORIENTATION,
        location.LOCATION,
        orientation_course.ORIENTATION_COURSE,
        location_course.LOCATION_COURSE,
        errors.ERRORS,
        time_by_time.TIME_BY_TIME,
        filter_width.FILTER_WIDTH,
        correlations.CORRELATIONS,
        controls.GAZE,
        controls.ALPHA,
        controls.UNATTENDED,
        POSTERIOR,
        SWITCHES,
    ),
    behaviour=_BEHAVIOUR,
    published_quality=(
        "The paper rejected 12.8% of trials (SD 2.5%), and excluded 3 of 28 participants for "
        "detecting under 10% of changes on hold trials."
    ),
)
