"""An open-path FTIR instrument made of physics, for the real firmware to drive."""
