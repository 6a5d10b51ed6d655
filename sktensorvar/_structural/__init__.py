"""What shocks do: their identification, responses to them, and decompositions by them."""
