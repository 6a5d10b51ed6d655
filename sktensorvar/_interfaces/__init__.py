"""The interfaces through which sampling, forecasting and saving use a model's components.

That code may not import the components themselves, which are in `_components`, a higher layer.
"""
