"""Beyond the papers: single trials as the `posterior` decoder reads them, and switch times."""
