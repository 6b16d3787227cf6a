"""Lab Streaming Layer: outlets, inlets and where they look for each other."""
