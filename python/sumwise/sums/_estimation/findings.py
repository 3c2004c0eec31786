"""What the estimates from a sample can warn about, and the statistics that they report."""

from dataclasses import dataclass

from sumwise._pickles import Versioned
from sumwise._results.findings import Kind


@dataclass(frozen=True)
class SampleDiagnostics(Versioned):
    """What the error bar of an estimate from a `Sample` rests on.

    Attributes:
        n_counted: The rows inside ``where`` that have a value and a weight.
        n_units: The first units that chance decided on: rows, clusters or sets of Sobol points.
        n_strata: The groups of fixed size that hold those units.
        n_totals: The independent totals that the sample was calibrated to.

    Examples:
        >>> from sumwise import sums
        >>> sums.observed(clusters=[1, 1, 2, 2, 3, 3]).mean([3, 5, 4, 2, 1, 3]).diagnostics
        SampleDiagnostics(n_counted=6, n_units=3, n_strata=1, n_totals=0)
    """

    __module__ = "sumwise.sums"

    n_counted: int
    n_units: int
    n_strata: int
    n_totals: int


EMPTY = Kind(
    "sample-empty",
    "No point was selected, or none has a weight.",
    "There is no standard error, because {reason}.",
    "Raise the chances of selection, or draw where the target has mass.",
)
SHARED_SEED = Kind(
    "samples-share-seed",
    "Merged or concatenated samples were drawn with one seed.",
    "There is no standard error, because two of the combined samples were drawn with the same "
    "seed, so they are not independent.",
    "Give each its own seed, or draw all from one Generator.",
)
LONE_UNIT = Kind(
    "lone-unit",
    "A stratum, a cluster or the sample has only one unit selected by chance.",
    "There is no standard error{where}, because {groups} only one unit selected by chance.",
    "Select two or more, or draw the stage above with replacement, or pool strata but keep each "
    "row's weight.",
)
MEAN_IN_ONE_UNIT = Kind(
    "mean-in-one-unit",
    "All the rows of a mean or a quantile lie in one selected unit.",
    "There is no standard error{where}, because all the weight lies in one selected unit.",
    "Select more units there, or pool small groups.",
)
RATIO_IN_ONE_UNIT = Kind(
    "ratio-in-one-unit",
    "Two totals are zero outside one selected unit, so their ratio would show no error.",
    "Components {first} and {second} are zero outside one selected unit, so the error bar of their "
    "ratio would be far too small.",
    "Select more units where they are not zero.",
)
NOTHING_COUNTS = Kind(
    "subgroup-empty",
    "No sampled point in a subgroup has a value and a weight.",
    "No sampled point counts{where}, so there is {outcome}: among n points, a subgroup of up to "
    "about 3/n of the population can go unseen.",
    "Draw more points.",
)
OUT_OF_RANGE = Kind(
    "outside-float-range",
    "A total or its variance is too large or too small for a float.",
    "The {what} is outside the range of a float.",
    "Rescale f, or use `log_total` or `mean`.",
)
TOO_MANY_TOTALS = Kind(
    "too-many-totals",
    "A calibration fits the sample so closely that its error cannot be judged.",
    "The sample is calibrated to {n_totals:,} totals with only {n_units:,} {units}, so the error "
    "bar may be too small.",
    "Use fewer totals, by pooling post-strata for example.",
)
NO_SPREAD = Kind(
    "no-spread",
    "The strata or the known totals explain all of f in the sample.",
    "The sample shows no spread. Values too rare to be drawn would go unseen.",
    is_warning=False,
)
NEGATIVE_WEIGHTS = Kind(
    "negative-weights",
    "The known totals lie so far from the sample's own that some weights became negative.",
    "Calibration made {count:,} of the weights negative.",
    is_warning=False,
)
