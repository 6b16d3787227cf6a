"""Turning the markers of a lab's own script into trials."""
