import mpmath as mp
import numpy as np
import pytest

from corrdiff._runtime.dispatch import kernels
from draws import log_uniform, needs_probes

pytestmark = needs_probes
RNG = np.random.default_rng(0)


def signed(lo, hi):
    return log_uniform(RNG, lo, hi, 600) * RNG.choice([-1, 1], 600)


def mills(x):
    return mp.ncdf(-x) / mp.npdf(x) if x < 1e5 else 1 / x - 1 / x**3 + 3 / x**5


CASES = {
    "exp": (mp.exp, np.r_[signed(1e-3, 700), signed(1e-300, 1), 709.7]),
    "expm1": (mp.expm1, np.r_[signed(1e-300, 700), signed(0.1, 3)]),
    "log": (mp.log, np.r_[log_uniform(RNG, 1e-320, 1e308, 600), 1 + signed(1e-15, 0.9)]),
    "log1p": (mp.log1p, np.r_[signed(1e-30, 0.99), log_uniform(RNG, 0.1, 1e300, 600)]),
    "sin": (mp.sin, np.r_[signed(1e-100, 7), signed(0.5, 7)]),
    "atan": (mp.atan, np.r_[log_uniform(RNG, 1e-100, 1e100, 600), RNG.uniform(0, 4, 600)]),
    "rsqrt": (lambda x: 1 / mp.sqrt(x), log_uniform(RNG, 1e-320, 1e308, 600)),
    "mills": (mills, np.r_[0, log_uniform(RNG, 1e-10, 1e150, 300), RNG.uniform(0, 12, 600)]),
}
INTERLEAVED_CASES = {
    "exp": (mp.exp, -log_uniform(RNG, 1e-20, 6, 600)),
    "log": (mp.log, np.r_[log_uniform(RNG, 1e-300, 1e308, 600), RNG.uniform(0.6, 1.5, 2000)]),
    "mills": CASES["mills"],
    "deficit": (lambda x: 1 - x * mills(x), np.r_[0, log_uniform(RNG, 1e-10, 1e4, 300), RNG.uniform(0, 12, 600)]),
}


def probe(name, x, interleaved=False):
    operation = "probe_interleaved" if interleaved else "probe"
    arguments = {"x": np.asarray(x, float), "which": float(kernels.PROBES.index(name))}
    return kernels.Evaluation(operation, None, {}, arguments).evaluate()[0]


@pytest.mark.parametrize(
    ("name", "interleaved"), [(name, False) for name in CASES] + [(n, True) for n in INTERLEAVED_CASES]
)
def test_within_three_ulp(name, interleaved):
    exact, points = (INTERLEAVED_CASES if interleaved else CASES)[name]
    with mp.workdps(40):
        errors = [abs(y / exact(mp.mpf(x)) - 1) for x, y in zip(points, probe(name, points, interleaved), strict=True)]
    assert max(errors) < 3 * np.finfo(float).eps


def test_the_complex_mills_ratio_on_its_half_of_the_plane():
    angles = np.r_[RNG.uniform(-1, 1, 400), RNG.choice([-1, 0, 1], 200)] * np.pi / 2
    points = np.r_[log_uniform(RNG, 1e-6, 1e6, 200), RNG.uniform(0, 12, 400)][::-1] * np.exp(1j * angles)
    arguments = {"x[..., 0]": points.real, "x[..., 1]": points.imag}
    found = kernels.Evaluation("probe_complex", None, {}, arguments, True, ("x",)).evaluate()[0] @ [1, 1j]
    with mp.workdps(40):
        exact = [mp.sqrt(mp.pi / 2) * mp.exp(mp.mpc(z) ** 2 / 2) * mp.erfc(mp.mpc(z) / mp.sqrt(2)) for z in points]
    assert max(abs(complex(y) / x - 1) for y, x in zip(found, exact, strict=True)) < 5e-15


def test_the_hasty_exp_loses_less_than_rounding_its_argument_does():
    points = -RNG.uniform(0, 300, 600)
    with mp.workdps(40):
        errors = [abs(y / mp.exp(x) - 1) for x, y in zip(points, probe("exp", points, interleaved=True), strict=True)]
    assert np.all(np.array(errors) < (3 - points / 6) * np.finfo(float).eps)


def test_special_values():
    x = [-np.inf, -800, -744, 0, 800, np.inf, np.nan]
    np.testing.assert_array_equal(probe("exp", x), [0, 0, np.exp(-744), 1, np.inf, np.inf, np.nan])
    np.testing.assert_array_equal(probe("log", [0, 1, np.inf, np.nan]), [-np.inf, 0, np.inf, np.nan])


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known-answer vectors for philox4x32 with 10 rounds
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff ffffffff ffffffff ffffffff", "ffffffff ffffffff", "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344", "a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox(counter, key, expected):
    def halves(text):
        words = [int(word, 16) for word in text.split()]
        return tuple(low | high << 32 for low, high in zip(words[::2], words[1::2], strict=True))

    assert kernels.philox_block(*halves(counter), *halves(key)) == halves(expected)
