"""The draws of a fit, and what users read from them."""
