"""The checks of a rig before a participant's session: pass, warn or fail, each with a remedy."""

from sidelong.hardware.preflight.check import Check, show
from sidelong.hardware.preflight.run import run_checks

__all__ = ["Check", "run_checks", "show"]
