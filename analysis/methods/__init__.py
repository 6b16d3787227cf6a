"""Plain mathematics on arrays: the encoding model, filters, spectra, angles and statistics."""
