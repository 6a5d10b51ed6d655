"""The way from levels to the series that a model sees, and back."""
