"""How many trials and participants a design needs, by simulation."""
