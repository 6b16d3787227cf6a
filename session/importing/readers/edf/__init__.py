"""Reading European Data Format (EDF, EDF+) and BioSemi's BDF."""
