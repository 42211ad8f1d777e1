"""Run by MicroPython at power-up."""

from opftir_firmware.boards.rp2 import start

start.main()
