"""From raw EEG to the signal that every decoder reads."""
