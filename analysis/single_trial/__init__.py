"""The step that decodes single trials in cross-validation, for any design."""
