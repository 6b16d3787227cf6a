"""How a session's processes reach each other: LSL streams and the operator's commands."""
