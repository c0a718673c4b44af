"""Ctrl-C during a call from compiled code. kernels/system/interrupt.h is the other side."""

import signal

from .._runtime.dispatch import kernels


def follow_python() -> None:
    """Have it stop the kernel if it would now stop Python. A program with a handler of its own may want to go on."""
    kernels.stop_foreign_calls_at_ctrl_c(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
