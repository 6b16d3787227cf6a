"""The public functions that join the layers. The commands of the same names call them."""
