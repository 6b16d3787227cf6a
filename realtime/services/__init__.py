"""What runs beside the presenter: the recorder, decoder and watchdog, and their supervisor."""
