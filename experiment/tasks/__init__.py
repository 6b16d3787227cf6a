"""The built-in tasks, by name.

The command line reads this file as it starts, so it imports nothing. `experiment.catalogue` loads
a task's class when it is needed.
"""

BUILT_IN_TASKS = {
    "flicker": "sidelong.experiment.tasks.flicker:Flicker",
    "shift": "sidelong.experiment.tasks.shift:Shift",
    "tagging": "sidelong.experiment.tasks.tagging:Tagging",
    "gain": "sidelong.experiment.tasks.gain:Gain",
    "showcase": "sidelong.experiment.tasks.showcase:Showcase",
}
"""Where each task's class is, written `module:class` like an entry point."""

DEFAULT_PROTOCOL = "shift"
"""The protocol that `sidelong demo` and `sidelong check` use when none is given."""
