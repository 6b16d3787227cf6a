"""Cleaning: from a continuous recording to filtered, referenced and rejected trials."""
