"""Which stimulus is attended, when each flickers at its own frequency (its tag)."""
