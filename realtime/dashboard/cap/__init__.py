"""The window for fitting the cap: an amplifier's electrodes, with no session running.

`sources.py` gets the samples, `state.py` measures them and `watch.py` says what to do about them.
None of these loads Qt.
"""
