"""Reads the arguments of a forecast, and turns its conditions into linear constraints."""
