"""Approximate spectra of a few gases, computed from molecular constants and band figures."""
