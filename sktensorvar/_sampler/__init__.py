"""The Gibbs sampler: blocks, and the loop that runs a list of them."""
