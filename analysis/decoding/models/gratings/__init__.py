"""`posterior` for two gratings that may share a frequency: the attended side and orientation."""
