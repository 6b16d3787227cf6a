"""The analysis of a design that is none of the papers'. It knows stimuli only by name."""
