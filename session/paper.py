"""The names of the three papers' tasks. `presets` has their designs.

This module imports no library, so that the command line's help can use it.
"""

from typing import Literal

Paradigm = Literal["shift", "tagging", "gain"]
"""The name of a paper's design, trial table and analysis."""

TASKS: dict[str, Paradigm] = {
    "shift": "shift",
    "showcase": "shift",
    "tagging": "tagging",
    "gain": "gain",
    "gain-contrast": "gain",
}
"""The paradigm of each built-in task or protocol that has a paper's design."""
TASK_OF_PROTOCOL = {"gain-contrast": "gain"}
"""The task of each built-in protocol whose name is not a task's."""
TASK_CHOICES = "shift, tagging (any SSVEP) or gain"
"""What `sidelong import --task` takes, as part of a sentence."""
