"""Real and simulated series to try the models on."""

from sktensorvar.datasets._simulated import make_tensor_var
from sktensorvar.datasets._us_macro import load_us_macro

__all__ = ["load_us_macro", "make_tensor_var"]
