"""Open-path FTIR gas monitoring without a background spectrum."""
