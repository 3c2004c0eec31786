"""Runs the main job on an installed copy that has none of the extras."""

import math
import sys
from pathlib import Path

import sumwise as sw

package = Path(sw.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert (package / "py.typed").exists()
assert (package / "_core.pyi").exists()

result = sw.estimate(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
low, high = result.confidence_interval()
assert low < result.value < high
assert math.isclose(result.value, 0.43141374905979496)
assert math.isclose(result.log_z.value, 1.3950617536382437)
print(f"sumwise {sw.__version__} works: {result.value:.6f}")
