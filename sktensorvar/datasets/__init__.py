"""Functions that read series from your files, and real and simulated data to try the models on."""

from sktensorvar._reading.merging import merge_frequencies
from sktensorvar._reading.series import read_series
from sktensorvar.datasets._simulated import make_tensor_var
from sktensorvar.datasets._us_macro import load_us_macro

__all__ = ["load_us_macro", "make_tensor_var", "merge_frequencies", "read_series"]
