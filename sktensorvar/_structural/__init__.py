"""Structural analysis: identification of shocks, impulse responses and decompositions."""
