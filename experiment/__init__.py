"""Tasks, the trial runner, the gaze rule, staircases and closed-loop rules."""
