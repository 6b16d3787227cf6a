"""The adapter for an SR Research EyeLink. The *Host* is the EyeLink's own computer."""
