"""Checks a rig before a session. Each check passes, or warns or fails with a remedy."""

from sidelong.hardware.preflight.check import Check, show
from sidelong.hardware.preflight.run import run_checks

__all__ = ["Check", "run_checks", "show"]
