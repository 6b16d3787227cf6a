"""One module for each kind of section in the `gain` report."""
