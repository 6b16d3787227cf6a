"""Whether the decoder is right. Live sessions, cross-validation and the analyses all score here.

An estimate is right if its most probable stimulus is the target. In a design with probes, it is
right if its position is within `NEAR_DEG` of the probes' position.
"""

import numpy as np

from sidelong.analysis.decoding.models.readout import NEAR_DEG, Readout
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import NONE, Design, Span
from sidelong.session.estimates import Estimate, State


def is_right(estimate: Estimate, truth: Span, design: Design) -> bool | None:
    """Whether one estimate is right. None if the estimate names no stimulus."""
    if estimate.state != State.LIVE or estimate.target is None:
        return None
    return bool(_matches(np.array(estimate.target), np.array(estimate.position_deg), truth, design))


def right_at_each_step(readout: Readout, truth: Span, design: Design) -> Floats:
    """Score a trial's estimates: 1 if right, 0 if wrong, and NaN while there is no evidence."""
    targets = np.array([*design.names, NONE])[readout.probabilities.argmax(axis=1)]
    position_deg = readout.angles["position"].deg if design.probes else np.array(np.nan)
    right = _matches(targets, position_deg, truth, design)
    return np.where(np.isfinite(readout.confidence), right, np.nan)


def is_near(position_deg: Floats, truth: Span) -> Array:
    """Whether each position would count as right for the probes of this trial."""
    return np.abs(wrap(position_deg - truth.angle_deg("position"), 360)) <= NEAR_DEG


def _matches(target: Array, position_deg: Floats, truth: Span, design: Design) -> Array:
    return is_near(position_deg, truth) if design.probes else np.asarray(target == truth.target)
