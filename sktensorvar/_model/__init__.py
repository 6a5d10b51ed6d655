"""The interface of a fitted model, and the process by which its draws continue the data."""
