"""Charts, drawn from plain arrays and labels."""
