from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def draw_gigs(stream: Stream, parameters: Array) -> Array: ...
