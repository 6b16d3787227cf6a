"""A rig without hardware: devices with their quirks and faults, and a participant."""

from sidelong.hardware.simulated.clock import VirtualClock
from sidelong.hardware.simulated.rig import SimulatedRig
from sidelong.hardware.simulated.truth import read_truth

__all__ = ["SimulatedRig", "VirtualClock", "read_truth"]
