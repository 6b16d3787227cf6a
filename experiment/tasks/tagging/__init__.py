"""Kashiwase et al. (2012): two frequency tags, and a cue hidden in a stream of symbols."""
