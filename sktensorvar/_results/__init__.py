"""What users ask of the draws, written once for every model."""
