"""The display, keyboard, amplifier, eye tracker and triggers: real adapters and simulated ones."""
