"""What shows only in a process of its own: imports, pickles and Ctrl-C."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from cases import RT, WINNER
from numpy.testing import assert_allclose

from corrdiff import Diffusion
from corrdiff.pymc import Race, loglik
from processes import posix, run

pytestmark = pytest.mark.once


def printed_by(code, stdin=b""):
    return run(code, stdin).decode()


def test_corrdiff_imports_no_framework_and_names_a_missing_one():
    printed = printed_by("""
import sys, corrdiff
assert not {"jax", "pymc", "pytensor", "numba"} & set(sys.modules)
sys.modules.update(jax=None, pymc=None)
for name in "jax", "pymc":
    try:
        __import__("corrdiff." + name)
    except ImportError as error:
        print(error)
""")
    assert 'pip install "corrdiff[jax]"' in printed
    assert 'pip install "corrdiff[pymc]"' in printed


@pytest.mark.parametrize(
    "ageing", ["import jax; del jax.ffi", "import sys, types; sys.modules['jax'] = types.ModuleType('jax')"]
)
def test_pymc_works_beside_a_jax_that_is_too_old(ageing):
    value, refusal = printed_by(f"""
import pymc
{ageing}
import corrdiff.pymc
print(corrdiff.pymc.loglik(0.8, 0, drift=(2, 1), bound=1.5, k=3).eval(mode="FAST_COMPILE"))
try:
    import corrdiff.jax
except ImportError as error:
    print(error)
""").splitlines()
    assert_allclose(float(value), Diffusion((2, 1), bound=1.5, k=3).loglik(0.8, 0))
    assert "needs a recent JAX" in refusal


@pytest.mark.parametrize("term", ["Race", "Potential"])
def test_a_pickled_model_needs_no_import(term):
    with pm.Model() as model:
        keywords = {"drift": (pm.Flat("v"), 1), "bound": 1.5, "k": 3}
        if term == "Race":
            Race("trials", observed=np.c_[RT, WINNER], **keywords)
        else:
            pm.Potential("trials", loglik(RT, WINNER, **keywords))
    code = """
import pickle, sys
model = pickle.load(sys.stdin.buffer)
print(*(model.compile_logp(mode=mode)({"v": 2.0}) for mode in ("FAST_COMPILE", "JAX")))
"""
    values = printed_by(code, cloudpickle.dumps(model)).split()
    assert_allclose(np.array(values, float), [Diffusion((2, 1), bound=1.5, k=3).loglik(RT, WINNER).sum()] * 2)


# Each trial has a drift of its own and two nested integrals, so all of them would take hours.
SLOW_CALL = """
import os, signal, subprocess, numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job begins by ignoring it
keywords = dict(bound=1, rho=0.3, start_range=0.5, t0_sd=0.1, censored=True)
rt = np.linspace(1, 2, 10**6)
def press_ctrl_c(times, pause):
    return subprocess.Popen(f"sleep {pause}; kill -INT {os.getpid()}; " * times, shell=True)
"""
UNDER_JAX = """
import jax, corrdiff.jax
def total(rt):
    return corrdiff.jax.loglik(rt, 0, drift=rt[:, None], **keywords).sum()
"""
UNDER_NUMBA = """
import pytensor, pytensor.tensor as pt, corrdiff.pymc
x = pt.vector()
total = pytensor.function([x], corrdiff.pymc.loglik(x, 0, drift=x[:, None], **keywords).sum(), mode="NUMBA")
total(rt[:1])
"""


@posix
@pytest.mark.parametrize(
    ("setting", "calls"),
    [(UNDER_JAX, "total, jax.jit(total), jax.jit(jax.grad(total))"), (UNDER_NUMBA, "total,")],
    ids=["JAX", "Numba"],
)
def test_ctrl_c_stops_a_long_call_and_the_next_one_works(setting, calls):
    printed = printed_by(f"""{SLOW_CALL}{setting}
for call in {calls}:
    try:
        press_ctrl_c(1, 1.5)
        np.asarray(call(rt))
    except KeyboardInterrupt:
        print(np.isfinite(total(rt[:2])))
""")
    assert set(printed.split()) == {"True"}


@posix
def test_a_program_with_a_handler_of_its_own_goes_on():
    printed = printed_by(f"""{SLOW_CALL}{UNDER_JAX}
signal.signal(signal.SIGINT, lambda *_: os.write(1, b" pressed "))
user = press_ctrl_c(10, 0.15)
while user.poll() is None:
    print(np.isfinite(jax.jit(total)(rt[:100])), flush=True)
""")
    assert set(printed.split()) == {"True", "pressed"}
