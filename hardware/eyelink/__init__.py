"""An SR Research EyeLink, through pylink."""
