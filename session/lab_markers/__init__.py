"""The markers of a lab's own script, turned into trials."""
