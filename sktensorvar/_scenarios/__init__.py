"""The arguments of a forecast, with its conditions read as linear constraints."""
