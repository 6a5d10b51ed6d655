"""AutoVAR, which chooses transformations, priors and models for series given in raw levels."""
