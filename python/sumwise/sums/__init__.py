"""Costly sums and integrals from random sub-samples.

A design says how often it expects to select each point, ν, and the estimate is Σ f/ν::

    sample = sums.WithoutReplacement(10**12, n=1000).draw(rng=0)
    sample.total(f)
"""

from sumwise.sums._designs.allocation import allocate
from sumwise.sums._designs.density import Density
from sumwise.sums._designs.design import Design
from sumwise.sums._designs.independent import Bernoulli, Poisson
from sumwise.sums._designs.multistage import MultiStage
from sumwise.sums._designs.simple import WithoutReplacement, WithReplacement
from sumwise.sums._designs.stratified import Stratified
from sumwise.sums._estimation.findings import SampleDiagnostics
from sumwise.sums._estimation.planning import Plan, plan
from sumwise.sums._failures.estimate import failure_rate
from sumwise.sums._failures.findings import FailureDiagnostics
from sumwise.sums._samples.combining import concatenate, merge
from sumwise.sums._samples.observed import observed
from sumwise.sums._samples.sample import Sample

__all__ = [
    "Bernoulli",
    "Density",
    "Design",
    "FailureDiagnostics",
    "MultiStage",
    "Plan",
    "Poisson",
    "Sample",
    "SampleDiagnostics",
    "Stratified",
    "WithReplacement",
    "WithoutReplacement",
    "allocate",
    "concatenate",
    "failure_rate",
    "merge",
    "observed",
    "plan",
]
