"""How often each estimator warns on sound draws, and how often a linear `derive` covers.

python benches/study_contract.py [RUNS [NAME ...]]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from contract.estimators import ESTIMATORS
from contract.rates import histogram_warned, sound_rates

n_runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
print("| estimator | warned | with a histogram | derive covers | with log p rounded to 0.1 |")
print("| --- " * 5 + "|")
for name in sys.argv[2:] or ESTIMATORS:
    (warned, covered), (_, rounded) = sound_rates(name, n_runs), sound_rates(name, n_runs, 1)
    cells = warned, histogram_warned(name, n_runs), covered, rounded
    print(f"| {name} |", " | ".join(f"{cell:.1%}" for cell in cells), "|", flush=True)
