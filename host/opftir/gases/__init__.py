"""What gases absorb: line lists, measured spectra and built-in models."""
