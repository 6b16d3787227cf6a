"""One module per command. Each is thin, and imports what it needs only when it runs."""
