"""The entry without the GIL, called as JAX or Numba would call it. ctypes releases the GIL."""

import ctypes
import math

import numpy as np
import pytest

from corrdiff import Diffusion
from corrdiff._runtime.dispatch import kernels
from corrdiff._runtime.parameters import PARAMETERS, SLOTS
from draws import assert_logs_close, hard, typical
from sweeps import OPTIONS, call, draw_trials, wider_options

ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)(kernels.LOGLIK_ADDRESS)
COUNT, BAD_CALL = max(SLOTS.values()) + 1, -3
GOOD = {"drift": (1.0, 0.5), "bound": (1.0, 1.2), "rho": -0.5, "t": 0.9, "winner": 0, "lapse": 0.1, "lapse_max": 3.0}


def enter(shape, wrt=(), **operands):
    """The status, and the results by name."""
    inputs, outputs = np.zeros((2, COUNT), np.uintp)
    types, strides, columns = np.full(COUNT, b"f8"), np.zeros((COUNT, len(shape)), np.int64), []
    for name, value in operands.items():
        for axis in range(PARAMETERS[name].width):
            column = np.asarray(value)[..., axis] if PARAMETERS[name].width == 2 else value
            columns.append(np.broadcast_to(column, shape))
            slot = SLOTS[name] + axis
            inputs[slot], strides[slot] = columns[-1].ctypes.data, columns[-1].strides
            types[slot] = columns[-1].dtype.str[1:]
    results = {name: np.full(shape + (2,) * (PARAMETERS[name].width - 1), np.nan) for name in ("value", *wrt)}
    for name, result in results.items():
        outputs[SLOTS[name]] = result.ctypes.data
    arrays = np.array(shape, np.int64), inputs, types, strides, outputs
    return ENTRY(len(shape), *(array.ctypes.data for array in arrays)), results


@pytest.mark.parametrize("rho", [-1, -math.cos(math.pi / 4), 0.3, 1])
@pytest.mark.parametrize("draw", [typical, hard])
def test_it_gives_what_python_does(draw, rho):
    wider = wider_options(6, 0) if draw is typical else []
    for seed, options in enumerate(OPTIONS + wider):
        n = 21 if options in OPTIONS else 3
        values, sizes = draw_trials(draw, rho, options, n, seed)
        expected, by = call("loglik_grad", values, wrt=list(sizes))
        operands = {name: value for name, value in values.items() if name in PARAMETERS}
        status, results = enter((n,), sizes, **operands, t=values["rt"], side=(1, -1))
        assert status == 0
        assert_logs_close(results["value"], expected, 1e-13)
        for name in sizes:
            np.testing.assert_allclose(results[name], by[name], rtol=1e-9, atol=1e-9)


def test_strides_types_and_a_rho_for_each_row():
    rho, t = np.array([-1, -0.5, 0.2, 1, -0.5]), np.linspace(0.1, 2, 9000, dtype=np.float32)[::-3]
    status, results = enter((5, 3000), drift=(1, 0.5), bound=(1, 2), rho=rho[:, None], t=t, winner=t > 1)
    assert status == 0
    assert_logs_close(results["value"], [Diffusion((1, 0.5), bound=(1, 2), rho=r).loglik(t, t > 1) for r in rho])


@pytest.mark.parametrize(
    ("name", "wrong", "blamed"),
    [
        ("drift", (np.nan, 1), "drift"), ("drift", (1e31, 1), "drift"), ("bound", (-1, 1), "bound"),
        ("bound", (np.inf, np.inf), "bound"), ("bound", (1e-40, 1), "bound"), ("start", (1, 0), "bound"),
        ("sigma", (0, 1), "sigma"), ("rho", 1.1, "rho"), ("rho", np.nan, "rho"), ("rho", 1 - 1e-12, "rho"),
        ("t0", np.inf, "t0"), ("t0_range", -1, "t0_range"), ("t0_sd", np.nan, "t0_sd"), ("lapse", 2, "lapse"),
        ("lapse_max", 0, "lapse_max"), ("winner", 2, "winner"), ("censored", 0.5, "censored"),
        ("drift_sd", (-1, 1), "drift_sd"), ("drift_sd", (1, np.nan), "drift_sd"), ("drift_sd", (1e31, 1), "drift_sd"),
        ("drift_rho", 1.1, "drift_rho"), ("drift_rho", np.nan, "drift_rho"), ("start_rho", 0.5, "start_rho"),
        ("start_range", (-0.1, 0), "start_range"), ("start_range", (2, 0), "start_range"),
        ("start_range", (0, np.inf), "start_range"), ("untimed", 0.5, "untimed"),
    ],
)  # fmt: skip
def test_a_bad_parameter_spoils_its_own_trial_alone(name, wrong, blamed):
    column = np.array([GOOD.get(name, np.full(np.shape(wrong), PARAMETERS[name].default))] * 70, float)
    expected = enter((70,), ["drift", "lapse"], **GOOD | {name: column})[1]
    column[41] = wrong
    status, results = enter((70,), ["drift", "lapse"], **GOOD | {name: column})
    assert 0 < status >> SLOTS[blamed] < 1 << PARAMETERS[blamed].width and status % (1 << SLOTS[blamed]) == 0
    for output, result in results.items():
        assert np.all(result[41] == (-np.inf if output == "value" else 0))
        np.testing.assert_allclose(np.delete(result, 41, 0), np.delete(expected[output], 41, 0), rtol=1e-12)


@pytest.mark.parametrize(
    ("good", "name", "wrong"),
    [
        ({"truncate": (0.2, 2)}, "truncate", (2, 2)),
        ({"truncate": (0.2, 2)}, "truncate", (3, 0.1)),
        ({"truncate": (0.2, 2)}, "truncate", (np.nan, 2)),
        ({"truncate": (0.2, 2)}, "truncate", (0.2, np.nan)),
        ({"censored": 1, "untimed": 0}, "untimed", 1),
        ({"rho": -1, "drift_sd": (0.5, 0.5)}, "drift_sd", (0.5, 0.6)),
        ({"rho": 1, "drift_sd": (0.5, 0.5), "sigma": (1, 1)}, "sigma", (1, 2)),
        ({"rho": -1, "drift_sd": (0.5, 0.5), "drift_rho": -1}, "drift_rho", 0),
        ({"rho": 0.2, "drift_sd": (0.5, 0.6)}, "rho", 1),
        ({"start_range": (1, 1), "start": (0, 0)}, "start", (0.5, 0)),
    ],
)
def test_parameters_that_are_bad_only_together(good, name, wrong):
    column = np.array([good[name]] * 20, float)
    status, expected = enter((20,), ["drift"], **GOOD | good | {name: column})
    assert status == 0 and np.isfinite(expected["value"]).all()
    column[11] = wrong
    status, results = enter((20,), ["drift"], **GOOD | good | {name: column})
    assert status > 0
    for output, result in results.items():
        assert np.all(result[11] == (-np.inf if output == "value" else 0))
        np.testing.assert_allclose(np.delete(result, 11, 0), np.delete(expected[output], 11, 0), rtol=1e-9)


def test_malformed_and_empty_calls():
    assert enter((3,), drift=(1, 1), bound=(1, 1), winner=0)[0] == BAD_CALL
    assert enter((3,), ["lapse_max"], **GOOD)[0] == BAD_CALL
    assert enter((3,), **GOOD | {"t": np.float16(1)})[0] == BAD_CALL
    assert enter((3,), **GOOD, side=(1, 0))[0] == BAD_CALL
    assert enter((0,), **GOOD)[0] == enter((), **GOOD)[0] == 0
