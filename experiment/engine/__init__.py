"""What plays a task: the runner, the gaze rule, the closed loop and staircases."""
