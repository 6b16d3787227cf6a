"""The analysis of a lab's own design, whatever its stimuli are."""
