"""The terms of the model. Each file or folder holds all that belongs to one of them."""
