"""`posterior` for stimuli that flicker at different frequencies: which tag is attended."""
