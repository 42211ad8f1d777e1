"""Run by MicroPython at power-up."""
