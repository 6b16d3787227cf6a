"""Foster et al. (2021): the gain of position-tuned evoked responses."""
