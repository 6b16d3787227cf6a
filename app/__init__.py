"""Sidelong: show stimuli, decode covert attention from EEG, and keep everything."""
