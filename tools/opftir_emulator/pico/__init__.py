"""A Pico at the level of its pins, on rp2040py: what the bench board cannot test."""
