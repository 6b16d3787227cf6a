"""What the study window knows and does, with no Qt."""
