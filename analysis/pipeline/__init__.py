"""What the papers' pipelines are built from: participants, epochs, steps and their results."""
