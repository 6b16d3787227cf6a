"""Holding and shifting attention between two reversing gratings (Chen & Golomb, 2023)."""
