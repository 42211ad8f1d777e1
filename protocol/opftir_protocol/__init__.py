"""The wire protocol between instrument and host. No I/O; CPython and MicroPython."""
