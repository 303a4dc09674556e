"""Runs the command beside other programs, on loopback. RECEDE names the binary."""

import os
import socket
import subprocess
import time

# An estimator that gives back its input, with NaN where that is missing.
COPY = ["-m", "polynomial:order=0", "-e", "ufir:horizon=1"]


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(case, *command, **options):
    """A process that ends with the test."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    case.addCleanup(process.communicate)
    case.addCleanup(process.kill)
    return process


def estimate(case, *arguments):
    return start(case, os.environ["RECEDE"], "estimate", *map(str, arguments), *COPY)


def finish(case, process):
    """The output and the messages of a run that succeeds."""
    output, messages = process.communicate(timeout=30)
    case.assertEqual(process.returncode, 0, messages)
    return output, messages.decode()


def wait_for(is_so):
    deadline = time.monotonic() + 30
    while not is_so():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.02)
