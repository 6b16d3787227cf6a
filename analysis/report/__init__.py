"""The report: its sections, the style of its figures, and the page."""
