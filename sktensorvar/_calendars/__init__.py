"""Dates: reading them, checking that they are regular, and their calendar effects."""
