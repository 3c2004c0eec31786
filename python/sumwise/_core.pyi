# ruff: noqa: F403
from sumwise._stubs.accumulator import *
from sumwise._stubs.blocks import *
from sumwise._stubs.chains import *
from sumwise._stubs.controls import *
from sumwise._stubs.designs import *
from sumwise._stubs.failures import *
from sumwise._stubs.groups import *
from sumwise._stubs.readers import *
from sumwise._stubs.samplers import *
from sumwise._stubs.stream import *
from sumwise._stubs.tempering import *
from sumwise._stubs.theory import *

__version__: str
