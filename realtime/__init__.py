"""Recorder, live decoder, replay and dashboard, and the processes that run them."""
