"""The built-in tasks, by name.

The command line reads this file as it starts, so it imports nothing. `experiment.catalogue` loads
a task's class when it is needed.
"""

BUILT_IN_TASKS = {
    "flicker": "sidelong.experiment.tasks.flicker.task:Flicker",
    "shift": "sidelong.experiment.tasks.shift.task:Shift",
    "tagging": "sidelong.experiment.tasks.tagging.task:Tagging",
    "gain": "sidelong.experiment.tasks.gain.task:Gain",
    "showcase": "sidelong.experiment.tasks.showcase:Showcase",
}
"""Where each task's class is, written `module:class` like an entry point."""

DEFAULT_PROTOCOL = "shift"
"""The protocol that `sidelong demo` and `sidelong check` use when none is given."""
