"""The built-in tasks. `experiment.catalogue` finds them by name."""
