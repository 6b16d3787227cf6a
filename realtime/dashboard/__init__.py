"""The dashboard: one window for the operator and one for an audience, fed by LSL alone.

`state/` holds what is known of a run, and `views/` draws it. `cap/` is a third window, for an
amplifier before any session. Importing this package loads no Qt.
"""
