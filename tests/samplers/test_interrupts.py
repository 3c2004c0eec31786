import signal

import numpy as np
import pytest
from sumwise import _core
from sumwise.samplers._arguments import RunSettings


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_stops_a_long_call_part_way():
    # The core is called directly, since only its output shows how far it got.
    law, n = _core.PowerLaw(1e9, 1), 2 * 10**7
    words, log_p = np.zeros(3 * n, np.uint32), np.zeros(n)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
        with pytest.raises(KeyboardInterrupt):
            law.fill(words, log_p, RunSettings(bytes(32), 1))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert log_p[0] < 0
    assert log_p[-1] == 0
