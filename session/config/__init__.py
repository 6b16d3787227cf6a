"""The settings of protocols, rigs and stimuli, and the TOML files that hold them."""
