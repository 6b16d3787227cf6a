"""What the dashboard knows of a run. Nothing here needs Qt.

`now` is always the dashboard's own monotonic clock, and says when something arrived. The streams'
time stamps are only compared with each other, because a replay keeps those of its recording.
"""
