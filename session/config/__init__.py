"""The settings of protocols, rigs and designs, and the TOML files that hold them."""
