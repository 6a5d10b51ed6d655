"""Converting levels to the stationary series that a model is fitted to, and back."""
