"""The generating units and hourly loads of the IEEE Reliability Test System (RTS-79).

The figures are from "IEEE Reliability Test System", IEEE Transactions on Power Apparatus and
Systems PAS-98 (1979), 2047–2054. Load is lost when the units that work cannot meet it.
"""

import numpy as np

# The nine kinds of unit: the capacity in MW, how many there are, and the chance that one is out.
KIND_MW = np.array([12, 20, 50, 76, 100, 155, 197, 350, 400])
KIND_COUNT = np.array([5, 4, 6, 4, 3, 4, 3, 1, 2])
KIND_OUTAGE = np.array([0.02, 0.10, 0.01, 0.02, 0.04, 0.04, 0.05, 0.08, 0.12])

# The same for each of the 32 units.
UNIT_MW = np.repeat(KIND_MW, KIND_COUNT)
UNIT_OUTAGE = np.repeat(KIND_OUTAGE, KIND_COUNT)

INSTALLED_MW = int(UNIT_MW.sum())
PEAK_MW = 2850

# In percent: each week's peak of the year's, each day's of the week's (from Monday), and each
# hour's load of the day's peak, on weekdays and then at weekends.
WEEKS = """
    86.2 90.0 87.8 83.4 88.0 84.1 83.2 80.6 74.0 73.7 71.5 72.7 70.4
    75.0 72.1 80.0 75.4 83.7 87.0 88.0 85.6 81.1 90.0 88.7 89.6 86.1
    75.5 81.6 80.1 88.0 72.2 77.6 80.0 72.9 72.6 70.5 78.0 69.5 72.4
    72.4 74.3 74.4 80.0 88.1 88.5 90.9 94.0 89.0 94.2 97.0 100 95.2"""
DAYS = "93 100 98 96 94 77 75"
WINTER = """
    67 63 60 59 59 60 74 86 95 96  96  95 95  95  93 94 99 100 100  96  91 83 73 63
    78 72 68 66 64 65 66 70 80 88  90  91 90  88  87 87 91 100  99  97  94 92 87 81"""
SUMMER = """
    64 60 58 56 56 58 64 76 87 95  99 100 99 100 100 97 96  96  93  92  92 93 87 72
    74 70 66 65 64 62 62 66 81 86  91  93 93  92  91 91 92  94  95  95 100 93 88 80"""
SPRING_AND_AUTUMN = """
    63 62 60 58 59 65 72 85 95 99 100  99 93  92  90 88 90  92  96  98  96 90 80 70
    75 73 69 66 65 65 68 74 83 89  92  94 91  90  90 86 85  88  92 100  97 95 90 85"""


def hourly_load() -> np.ndarray:
    """The load in MW in each of the year's 8,736 hours."""

    def shares(percents: str) -> np.ndarray:
        return np.array(percents.split(), float) / 100

    seasons = np.repeat(
        [WINTER, SPRING_AND_AUTUMN, SUMMER, SPRING_AND_AUTUMN, WINTER], [8, 9, 13, 13, 9]
    )
    hours = np.array([shares(season).reshape(2, 24).repeat([5, 2], axis=0) for season in seasons])
    load = PEAK_MW * shares(WEEKS)[:, None, None] * shares(DAYS)[:, None] * hours
    # Rounding must not lift a load of whole MW above a capacity that just meets it.
    return load.ravel().round(6)


def exact_loss_chance(load_mw: np.ndarray | float) -> np.ndarray:
    """The chance that the working capacity is below each load, by convolving the units."""
    chances = np.ones(1)  # of 0, 1, 2, … MW working
    for mw, outage in zip(UNIT_MW, UNIT_OUTAGE, strict=True):
        chances = outage * np.pad(chances, (0, mw)) + (1 - outage) * np.pad(chances, (mw, 0))
    below = np.concatenate([[0], np.cumsum(chances)])
    return below[np.ceil(load_mw).astype(int)]
