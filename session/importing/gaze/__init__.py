"""Reading an eye tracker's samples, and putting them on the EEG's time axis."""
