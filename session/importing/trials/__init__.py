"""Finding a recording's trials, and what each of them showed."""
