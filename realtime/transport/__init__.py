"""How a run's processes reach each other: LSL streams, and the operator's signed commands."""
