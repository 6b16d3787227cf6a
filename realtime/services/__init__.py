"""The processes beside the presenter: recorder, decoder, watchdog and their supervisor."""
