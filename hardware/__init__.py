"""Display, amplifier, tracker, triggers and keyboard: real adapters and the simulated rig."""
