"""Fitted models, and the arithmetic that turns their posterior draws into predictions."""
