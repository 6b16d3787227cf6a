"""The EEG amplifier: finding its stream, checking its channels and sending it triggers."""
