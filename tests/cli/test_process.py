"""As a process: closed streams and an early Ctrl-C give no traceback."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and signals")

ESTIMATE = f"'{sys.executable}' -m sumwise estimate --state s --p p"


@pytest.mark.parametrize(
    ("rest", "status", "error"),
    [
        ("<&-", 1, "sumwise: standard input: it is closed: give a file, or pipe the draws in\n"),
        ("draws.csv >&-", 1, "sumwise: standard output is closed, so the result cannot be shown\n"),
        ("draws.csv <&- 2>&-", 0, ""),
    ],
)
def test_closed_streams(command, rest, status, error):
    command.write("s,p\na,1\na,1\n")
    run = subprocess.run(f"{ESTIMATE} {rest}", shell=True, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (status, error)


def test_a_reader_that_has_gone(command):
    command.write("s,p\na,1\na,1\n")
    reading, writing = os.pipe()
    os.close(reading)
    run = subprocess.run(
        f"{ESTIMATE} draws.csv", shell=True, stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (run.returncode, run.stderr) == (141, b"")


def test_ctrl_c_while_numpy_loads():
    code = """
import signal, sys, _sumwise_launcher
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
_sumwise_launcher.main()
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (run.returncode, run.stderr) == (-signal.SIGINT, b"")
