"""The Raspberry Pi Pico and Pico 2."""
