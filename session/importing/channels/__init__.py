"""The names, kinds and scales of a recording's channels."""
