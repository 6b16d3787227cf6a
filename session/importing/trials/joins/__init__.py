"""Checks that each row of a trial table was joined to its own trial in the recording."""
