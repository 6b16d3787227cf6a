"""A rig without hardware: simulated `devices`, and a simulated `participant` in front of them."""

from sidelong.hardware.simulated.clock import VirtualClock
from sidelong.hardware.simulated.rig import SimulatedRig
from sidelong.hardware.simulated.truth import read_truth

__all__ = ["SimulatedRig", "VirtualClock", "read_truth"]
