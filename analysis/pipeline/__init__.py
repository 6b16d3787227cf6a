"""What every analysis is built from: sessions, participants, clean EEG, steps and results."""
