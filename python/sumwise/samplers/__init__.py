"""Exact samplers whose draws feed `sumwise.estimate`.

A seed gives the same draws on any platform and any number of threads.
"""

from sumwise.samplers._autoregressive import Sequences, autoregressive
from sumwise.samplers._categorical import Categorical
from sumwise.samplers._multinomial import multinomial
from sumwise.samplers._power_law import Draws, PowerLaw

__all__ = ["Categorical", "Draws", "PowerLaw", "Sequences", "autoregressive", "multinomial"]
