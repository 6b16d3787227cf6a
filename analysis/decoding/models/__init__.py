"""The evidence models: how each is trained, and what it says of a trial."""
