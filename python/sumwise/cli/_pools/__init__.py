"""Where the rows go: the library's own collector for each kind of draws."""

from sumwise.cli._options import DrawKind
from sumwise.cli._pools.chains import ChainPool, StreamPool
from sumwise.cli._pools.groups import GroupPool
from sumwise.cli._pools.independent import IndependentPool
from sumwise.cli._pools.pool import Pool
from sumwise.cli._pools.tempered import TemperedPool

POOLS: dict[DrawKind, type[Pool]] = {
    "independent": IndependentPool,
    "groups": GroupPool,
    "chains": ChainPool,
    "stream": StreamPool,
    "tempered": TemperedPool,
}
