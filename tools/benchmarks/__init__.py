"""Figures for the manual, each measured beside its peer or floor."""
