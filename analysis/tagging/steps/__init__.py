"""One module for each section of the `tagging` report."""
