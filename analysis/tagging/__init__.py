"""Kashiwase et al. (2012): amplitude and phase coherence of two flickers after a cue."""
