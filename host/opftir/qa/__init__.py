"""Instrument checks, control charts, detection limits and planning. No I/O."""
