from gassird._core.kernel import Kernel
from gassird._core.transforms import Chart
from gassird._types import Array

class Batch:
    width: int
    def __init__(self, kernel: Kernel) -> None: ...
    def loglike(self, thetas: Array) -> Array: ...

def screen(chart: Chart, grid: Array) -> Array: ...
