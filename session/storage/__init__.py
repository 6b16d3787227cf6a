"""The session folder: writing it safely, and reading it back."""
