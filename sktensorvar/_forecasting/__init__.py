"""The predictive distribution, and the forecast that users hold."""
