"""Where the ``sumwise`` script starts.

It lies outside the package, so that it can catch a Ctrl-C that comes while the package loads.
"""

import signal


def main() -> int:
    """Runs the command on ``sys.argv``, and returns its exit status."""
    # NumPy turns a KeyboardInterrupt into an ImportError. There is nothing to clean up yet, so
    # the signal may simply end the process.
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from sumwise import cli

    signal.signal(signal.SIGINT, handler)
    return cli.main()
