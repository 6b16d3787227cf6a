"""When attention moved in each single trial of `shift`."""
