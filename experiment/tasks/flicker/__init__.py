"""The task that shows any design from its file, with no code of the design's own."""
