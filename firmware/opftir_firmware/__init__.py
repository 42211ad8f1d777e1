"""The instrument's controller, in MicroPython."""
