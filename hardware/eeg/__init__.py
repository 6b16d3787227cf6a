"""The amplifier: finding its stream, judging its channels and sending it triggers."""
