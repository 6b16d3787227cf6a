"""The code that presents any task: the runner, the gaze rule, the closed loop and staircases.

`runner` goes through the blocks, `attempt` shows one trial, and `stage` shows one frame. `screens`,
`breaks` and `practice_screens` show what comes between trials.
"""
