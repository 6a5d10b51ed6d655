"""What the sampler, the forecasts and the files may ask of a component of the model.

The components themselves are in `_components`, a higher layer, so no stage can name one.
"""
