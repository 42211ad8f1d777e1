"""Freezes the firmware into a MicroPython image, where its code takes no heap.

make -C ports/rp2 BOARD=RPI_PICO FROZEN_MANIFEST=/path/to/firmware/manifest.py
"""

# ruff: noqa: F821

include("$(PORT_DIR)/boards/manifest.py")
package("opftir_protocol", base_path="../protocol")
package("opftir_firmware")
module("main.py")
