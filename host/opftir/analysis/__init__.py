"""Joins files to the computations: method files, conditions and batches."""
