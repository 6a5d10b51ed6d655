from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def fill_gig(stream: Stream, lam: float, chi: float, psi: float, out: Array) -> None: ...
