"""Lab Streaming Layer (LSL): publishing and reading streams, and the network settings."""
