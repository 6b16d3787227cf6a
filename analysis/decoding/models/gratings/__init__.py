"""The attended side and orientation, for two gratings that flicker at one frequency."""
