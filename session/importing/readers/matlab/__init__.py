"""Reading MATLAB files: their variables, and the EEG, trials and gaze that these hold."""
