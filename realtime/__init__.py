"""Live sessions: the recorder, the live decoder, replay, the dashboard and their processes."""
