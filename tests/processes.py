"""Running code in a Python process of its own, which tests/frameworks shares."""

import os
import subprocess
import sys

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(code, stdin=b"", **environment):
    """The time limit only turns a hang into a failure."""
    done = subprocess.run(
        [sys.executable, "-c", code], input=stdin, capture_output=True, timeout=120, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout
