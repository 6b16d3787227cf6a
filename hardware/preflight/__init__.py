"""Checks a rig before a session. Each check passes, or warns or fails with a remedy."""

from sidelong.hardware.preflight.check import Check, print_checks
from sidelong.hardware.preflight.run import run_checks

__all__ = ["Check", "print_checks", "run_checks"]
