from sktensorvar._kernels.system import System

class Equations:
    def __init__(self, system: System) -> None: ...
