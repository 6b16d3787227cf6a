"""The window of `sidelong study`. `state` knows what has happened, and `views` draws it."""
