"""Plain mathematics on arrays: encoding model, spectra, circular data and statistics."""
