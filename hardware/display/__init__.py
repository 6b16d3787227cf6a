"""The participant's screen and keyboard: drawing, frame timing and calibration."""
