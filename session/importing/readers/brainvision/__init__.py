"""Reading BrainVision's header, marker and data files."""
