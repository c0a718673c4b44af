import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import corrdiff
from corrdiff import Diffusion

inf = math.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": np.nan}, "drift is nan"),
        ({"drift": [[0, 1]] * 30 + [[2, inf]] + [[0, 1]] * 30}, r"drift\[30, 1\] is inf"),
        ({"drift": [1, 2, 3]}, r"drift has shape \(3,\)"),
        ({"drift": (np.ones(3), -np.ones(3))}, r"drift has shape \(2, 3\).* pass np.c_\[a, b\]"),
        ({"bound": (np.ones(3), 1)}, r"bound must be a number or a rectangular array.* pass np.c_"),
        (
            {"start": 0, "bound": math.exp(-80)},
            r"start\[0\] is 0.0 and bound\[0\] is 1.8.*e-35. They are 1.8e-35 times",
        ),
        ({"drift": [[1, 2], [3]]}, "drift must be a number or a rectangular array"),
        ({"drift": 1e31}, r"drift\[0\] is 1e\+31"),
        (
            {"drift": np.ones((3, 2)), "bound": np.ones((4, 1))},
            r"drift's leading axes \(3,\), bound's leading axes \(4,\)",
        ),
        ({"start": 0}, r"start\[0\] is 0.0, but it must lie below its bound, 0.0"),
        ({"start": [[-1, -1], [-1, 2]]}, r"start\[1, 1\] is 2.0"),
        ({"start": -1e-40}, r"start\[0\] is -1e-40"),
        ({"absorb": ("upper", "lower")}, r"start\[1\] is -1.0, but it must lie above"),
        ({"absorb": "both"}, "absorb is 'both'"),
        ({"absorb": ("upper", 1)}, "absorb is"),
        ({"sigma": (1, 0)}, r"sigma\[1\] is 0.0"),
        ({"bound": None}, "bound is nan"),
        ({"k": None}, "exactly one of"),
        ({"rho": 0.1}, "exactly one of"),
        ({"k": 2.5}, "k is 2.5"),
        ({"k": 0}, "k is 0"),
        ({"k": True}, "k is True"),
        ({"k": 10**9}, "above the limit of 100000"),
        ({"k": None, "rho": 1.01}, "rho is 1.01"),
        ({"k": None, "rho": [0.1, -1.2]}, r"rho\[1\] is -1.2"),
        ({"k": None, "rho": [[0.1, 0], [np.nan, 0]]}, r"rho\[1, 0\] is nan"),
        ({"k": None, "rho": [0.1, 0.2], "drift": np.ones((3, 2))}, r"drift's leading axes \(3,\).*rho \(2,\)"),
        ({"k": [2, 3]}, "k must be a scalar"),
        ({"k": None, "cov": [np.eye(2), [[1, 2], [2, 1]]]}, r"cov\[1\] is .*not positive semi-definite"),
        ({"k": None, "cov": [np.eye(2), [[1, 0.1], [0.2, 1]]]}, r"cov\[1\] is .*not symmetric"),
        ({"k": None, "cov": [np.eye(2), [[1, 0], [0, -1]]]}, r"cov\[1, 1, 1\] is -1.0"),
        ({"k": None, "cov": [np.eye(2)] * 2, "drift": np.ones((3, 2))}, r"cov's leading axes \(2,\)"),
        ({"bound": inf}, "only one of the two bounds may be infinite"),
        ({"bound": (0, -inf)}, r"start\[1\] is -1.0, but it must lie below its bound, -inf"),
        ({"drift_sd": -0.1}, "drift_sd is -0.1"),
        ({"drift_sd": [[0, 1], [np.nan, 1]]}, r"drift_sd\[1, 0\] is nan"),
        ({"drift_sd": (1, 1e31)}, r"drift_sd\[1\] is 1e\+31"),
        ({"drift_sd": [1, 2, 3]}, r"drift_sd has shape \(3,\)"),
        ({"drift_sd": np.ones((3, 1)), "drift_rho": [0, 0]}, r"drift_sd's leading axes \(3,\), drift_rho \(2,\)"),
        ({"drift_rho": [0, 1.5]}, r"drift_rho\[1\] is 1.5"),
        ({"k": inf, "drift_sd": (1, 2)}, r"drift_sd\[1\] is 2.0.*along the line"),
        ({"k": inf, "drift_sd": 1, "sigma": (1, 2)}, r"drift_sd\[1\] is 1.0.*along the line"),
        ({"k": 1, "drift_sd": (0, 1)}, r"drift_sd\[1\] is 1.0.*along the line"),
        ({"k": 1, "drift_sd": 1, "drift_rho": -1}, "drift_rho is -1.0.*must equal rho"),
        ({"k": None, "rho": [0, -1], "drift_sd": 1, "drift_rho": [0.5, 0.5]}, r"drift_rho\[1\] is 0.5"),
        ({"start_range": (0.1, -0.1)}, r"start_range\[1\] is -0.1"),
        ({"start_range": (1, 2)}, r"start_range\[1\] is 2.0.*must not reach the bound"),
        ({"start": [[3], [1]], "absorb": "lower", "start_range": 2.5}, r"start_range\[1, 0\] is 2.5"),
        ({"bound": (0, inf), "start_range": (1, inf)}, r"start_range\[1\] is inf"),
        ({"start_rho": 0.5}, r"start_rho is 0.5, but it must be 0, -1 or \+1"),
        ({"start_range": 1, "start_rho": [0, np.nan]}, r"start_rho\[1\] is nan"),
        ({"k": None, "cov": np.eye(2), "sigma": 1}, "cov or sigma"),
        ({"k": None, "cov": np.eye(3)}, r"cov must have shape \(2, 2\)"),
        ({"k": None, "cov": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"k": None, "cov": [[1, 0.1], [0.2, 1]]}, "not symmetric"),
        ({"k": None, "cov": [[1, 0], [0, 0]]}, r"cov\[1, 1\] is 0.0"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Diffusion(**{"drift": 1, "start": -1, "k": 3, **options})


def test_solvable_correlations_are_recognised_and_no_other():
    for k in (1, 2, 3, 4, 64, 1000, 100_000):
        assert Diffusion(1, -1, rho=np.nextafter(-math.cos(math.pi / k), 0)).k == k
    near = Diffusion(1, -1, rho=-0.5 + 1e-14)
    assert (near.k, near.rho) == (None, -0.5 + 1e-14)
    assert (Diffusion(1, -1, k=inf).k, Diffusion(1, -1, k=inf).rho) == (None, -1)
    p = Diffusion(1, -1, cov=[[4, -3], [-3, 9]])
    assert (p.k, p.sigma.tolist(), p.cov.tolist()) == (3, [2, 3], [[4, -3], [-3, 9]])


def test_starts_and_bounds_may_overlap_across_trials():
    p = Diffusion(1, [[0], [5]], [[1], [6]], k=3)
    assert p.batch_shape == (2,)
    assert p.survival(1)[0] == p.survival(1)[1]


def test_immutable():
    drift = np.array([[1.0, 2.0]])
    given = {"drift_sd": drift / 4, "start_range": drift / 4, "rho": np.array([0.3, -0.5])}
    given |= {"drift": drift, "drift_rho": np.array([0.2]), "start_rho": np.array([1.0])}
    p = Diffusion(start=-1, **given)
    before = p.survival(1)
    for array in given.values():
        array[:] = 0
    np.testing.assert_array_equal(p.survival(1), before)
    for name in (*given, "start", "bound", "sigma", "cov"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(p, name)[...] = 0
    for name in ("drift", "k", "anything"):
        with pytest.raises(AttributeError):
            setattr(p, name, 1)


def stored_models():
    return [
        Diffusion((2, 1), -1.5, k=3),
        Diffusion([[1, -1], [0.5, 0]], (0, 3), (1, 1), rho=0.3, sigma=(0.5, 2), absorb=("upper", "lower")),
        Diffusion((1, -1), bound=1, k=inf),
        Diffusion(0, 2, cov=[[4, 1], [1, 2]], absorb="lower"),
    ]


def models_of_format_2():
    mirrored = {"start": (0, 3), "bound": 1, "sigma": (0.5, 2), "absorb": ("upper", "lower")}
    return [
        Diffusion((1, -1), bound=(0.6, 0.9), rho=-1, drift_sd=0.5, start_range=0.3),
        Diffusion((1, -1), rho=0.5, drift_sd=(0, 1), drift_rho=-0.3, start_range=(0.2, 1), start_rho=1, **mirrored),
        Diffusion((1, -1), rho=[-1, 0.5, 0.2, 1], drift_sd=(0.25, 1), **mirrored),
        Diffusion(0, 2, cov=[[[4, 1], [1, 2]], [[1, 0], [0, 1]]], absorb="lower", start_rho=[[0], [1], [-1]]),
        Diffusion((2, 1), bound=(1, inf), k=3, start_range=0.5),
    ]


def test_the_variability_and_its_defaults_can_be_read():
    plain, (line, full, rows, *_) = stored_models()[0], models_of_format_2()
    assert (plain.drift_sd.tolist(), plain.start_range.tolist()) == ([0, 0], [0, 0])
    assert [(p.drift_rho, p.start_rho) for p in (plain, line, full)] == [(0, 0), (-1, -1), (-0.3, 1)]
    assert all(type(value) is float for value in (line.rho, line.drift_rho, full.drift_rho, full.start_rho))
    assert (line.drift_sd.tolist(), full.start_range.tolist()) == ([0.5, 0.5], [0.2, 1])
    assert rows.drift_rho.tolist() == rows.start_rho.tolist() == [-1, 0, 0, 1]
    assert (rows.k, rows.batch_shape, rows.drift_sd.shape, rows.cov.shape) == (None, (4,), (4, 2), (4, 2, 2))
    assert "rho=<array of shape (4,)>" in repr(rows)


@pytest.mark.parametrize(
    "given", [{"drift_sd": np.zeros((3, 1))}, {"start_range": np.zeros((3, 2))}, {"drift_rho": [0, 0.5, 1]}], ids=str
)
def test_idle_variability_still_adds_its_axes(given):
    p = Diffusion((2, 1), -1, k=3, **given)
    assert p.batch_shape == p.survival(1).shape == p.loglik(1, 0).shape == p.images().log_weights.shape[:-1] == (3,)
    assert p.sample(2).time.shape == p.simulate(2).time.shape == p.pdf_grid([-1], [-1], [1, 2]).shape[1::-1] == (2, 3)


def assert_same_model(found, expected):
    variability = ("drift_sd", "drift_rho", "start_range", "start_rho")
    for name in ("drift", "start", "bound", "sigma", "rho", "k", "absorb", "batch_shape", *variability):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    np.testing.assert_array_equal(found.survival(0.7), expected.survival(0.7))


def test_repr_and_pickle_round_trip():
    for p in stored_models() + models_of_format_2():
        assert_same_model(pickle.loads(pickle.dumps(p)), p)
        if not p.batch_shape:
            assert_same_model(eval(repr(p)), p)


def test_format_1_still_opens():
    """Never regenerate this file: it stands for what users have saved."""
    stored = (Path(__file__).parent / "data/format_1.pickle").read_bytes()
    models, trials = pickle.loads(stored)
    for found, expected in zip(models, stored_models(), strict=True):
        assert_same_model(found, expected)
    assert b"corrdiff._" not in stored
    assert (trials.time.tolist(), trials.winner.tolist(), trials.censored.tolist()) == (
        [0.5, 1],
        [0, -1],
        [False, True],
    )
    np.testing.assert_array_equal(trials.loser, [-0.25, np.nan])
    np.testing.assert_array_equal(trials.position, [[0, -0.25], [-1, -2]])
    np.testing.assert_array_equal(trials.path, [[[np.nan, np.nan]], [[-3, -4]]])


def test_format_2_still_opens():
    """Nor this one."""
    stored = (Path(__file__).parent / "data/format_2.pickle").read_bytes()
    models, trials = pickle.loads(stored)
    for found, expected in zip(models, models_of_format_2(), strict=True):
        assert_same_model(found, expected)
    assert b"corrdiff._" not in stored
    assert (trials.time.tolist(), trials.winner.tolist(), trials.path) == ([0.5, 1], [0, 1], None)
    np.testing.assert_array_equal(trials.position, [[0, -0.25], [np.nan, np.nan]])
    assert (trials.lapsed.tolist(), trials.readout, trials.rating) == ([False, True], None, None)
    assert np.isnan(trials.decision_time).all()


@pytest.mark.parametrize("kind", [Diffusion, corrdiff.Trials])
def test_a_later_format_is_refused(kind):
    with pytest.raises(ValueError, match="saved in format 99"):
        kind.__new__(kind).__setstate__({"format": 99})


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("size", [1, 9, 4096, 8193, 600_011])
def test_one_bad_value_is_found_anywhere_in_a_large_array(size, width):
    start = -1 - np.random.default_rng(size).random((size, width))
    np.testing.assert_array_equal(Diffusion(0, start, k=3).start[:, :width], start)
    for row in {0, size // 2, size - 1}:
        for column in range(width):
            for wrong in (np.nan, np.inf, -np.inf, 0.0, -1e31):
                spoiled = start.copy()
                spoiled[row, column] = wrong
                with pytest.raises(ValueError, match=r"^start"):
                    Diffusion(0, spoiled, k=3)


def test_two_arrays_of_two_trials_warn():
    v = np.array([1.0, 2.0])
    with pytest.warns(UserWarning, match=r"drift=\(a, b\).*np.c_\[a, b\]") as caught:
        assert Diffusion((v, -v), bound=1, k=3).drift.tolist() == [[1, 2], [-1, -2]]
    assert caught[0].filename == __file__
    for meant in ([v, -v], ((1, 2), (-1, -2)), np.array([v, -v])):
        assert Diffusion(meant, bound=1, k=3).batch_shape == (2,)


def test_pickled_images_open_under_the_name_that_they_were_saved_by():
    images = Diffusion((2, 1), -1.5, k=3).images()
    stored = pickle.dumps(images)
    assert b"corrdiff._images" in stored
    np.testing.assert_array_equal(pickle.loads(stored).sources, images.sources)
