"""Simulated paths in, tables out. The public names are in `gassird`."""
