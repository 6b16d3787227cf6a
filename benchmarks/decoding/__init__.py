"""The parts of `benchmarks/decoders.py`."""
