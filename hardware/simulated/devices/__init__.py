"""The simulated devices. Each has the quirks of the real one, and faults that can be turned on."""
