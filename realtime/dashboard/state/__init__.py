"""What the dashboard knows. Nothing here needs Qt.

`now` is always the dashboard's own monotonic clock, and says when something arrived. The streams'
stamps are only compared with each other, because a replay keeps its recording's.
"""
