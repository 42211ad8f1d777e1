"""Interferograms, spectra, and the transform between them. No I/O."""
