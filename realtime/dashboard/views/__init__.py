"""The dashboard's windows. They draw a `RunState`, and keep no data of their own."""
