"""The estimators: parameters, validation, labels and scaling around the sampler."""
