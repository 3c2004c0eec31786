"""The coverage of the answers from kept draws, against enumeration: the table in docs/answers.md.

python benches/study_answers.py [RUNS [FAMILY ...]]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from results.answer_rates import FAMILIES, rates, value_at_risk

n_runs, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 200, np.random.default_rng(0)
print("The coverage of the worst component, that of all, and the share of runs warned.")
for family in sys.argv[2:] or FAMILIES:
    for question, (covered, warned) in rates(family, n_runs, rng).items():
        cells = f"{covered.min():6.1%} {covered.mean():6.1%} {warned:6.1%}"
        print(f"{family:12} {question:17} {cells}", flush=True)
ours, textbook, covered, warned = value_at_risk(n_runs, rng)
print(
    f"99.9% value at risk: gain {textbook / ours:.2f}, covered {covered:.1%}, warned {warned:.1%}"
)
