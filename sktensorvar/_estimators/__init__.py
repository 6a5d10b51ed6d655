"""The scikit-learn estimators, which check parameters and data, run the sampler and save fits."""
