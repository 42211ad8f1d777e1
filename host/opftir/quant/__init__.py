"""From a single beam to amounts of gas. No I/O."""
