"""What stands between a user's table and a model in a Pipeline, and the way back through it."""
