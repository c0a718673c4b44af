import numpy as np
import pytest
from scipy.stats import multivariate_normal

from corrdiff import Diffusion
from draws import PLANAR_RHOS, assert_logs_close, hard, log_uniform, typical

DRIFT, START = np.array([0.7, -0.4]), np.array([-1.0, -1.6])


def by_mapping(k, j):
    """The left half of the paper's Table I."""
    rho = -np.cos(np.pi / k)
    first, second = np.array([[1, -2 * rho], [0, -1]]), np.array([[-1, 0], [-2 * rho, 1]])
    even = np.linalg.matrix_power(second @ first, j // 2) @ START
    return first @ even if j % 2 else even


def by_rotation(k, j):
    """The right half."""
    angle, step = j * (k - 1) * np.pi / k, np.pi / k
    plain, ahead, behind = np.sin([angle, angle + step, angle - step])
    matrix = [[plain, behind], [-ahead, -plain]] if j % 2 else [[ahead, plain], [-plain, -behind]]
    return matrix @ START / np.sin(step)


@pytest.mark.parametrize("formalism", [by_mapping, by_rotation])
@pytest.mark.parametrize("k", [2, 3, 5, 8, 21])
def test_images_follow_the_paper(k, formalism):
    p = Diffusion(DRIFT, START, k=k)
    sources, signs, log_weights = p.images()
    expected = np.array([formalism(k, j) for j in range(2 * k)])
    np.testing.assert_allclose(sources, expected, atol=1e-11)
    np.testing.assert_array_equal(signs, (-1.0) ** np.arange(2 * k))
    np.testing.assert_allclose(log_weights, (expected - START) @ np.linalg.solve(p.cov, DRIFT), atol=1e-9)


def test_images_add_up_to_the_density_in_the_users_units():
    p = Diffusion((0.3, -0.5), (0.2, 3), (1, 1), rho=0.5, sigma=(0.8, 2), absorb=("upper", "lower"))
    x, t = np.array([[0.5, 2.0], [-1, 4]]), 0.7
    terms = [
        sign * np.exp(weight) * multivariate_normal(source + p.drift * t, p.cov * t).pdf(x)
        for source, sign, weight in zip(*p.images(), strict=True)
    ]
    assert p.k == 3
    np.testing.assert_allclose(p.pdf(x, t), np.sum(terms, axis=0), rtol=1e-12)


def test_images_of_a_batch_and_at_the_ends():
    batch = Diffusion([DRIFT, -DRIFT], START, k=3).images()
    np.testing.assert_array_equal(batch.log_weights[1], Diffusion(-DRIFT, START, k=3).images().log_weights)
    assert Diffusion(DRIFT, START, k=1).images().sources.tolist() == [[-1, -1.6], [1, pytest.approx(0.4)]]
    for refused in (Diffusion(-DRIFT, START, k=1), Diffusion(DRIFT, START, rho=-1), Diffusion(DRIFT, START, rho=-0.6)):
        with pytest.raises(ValueError, match="no finite image set"):
            refused.images()


@pytest.mark.parametrize("rho", [0, -0.5, -0.8, 0.3, 0.9])
def test_fokker_planck_residual(rho):
    p, h = Diffusion(DRIFT, START, rho=rho), 1e-3
    x, t = np.random.default_rng(1).uniform(-2.5, -0.1, (50, 2)), 0.9

    def at(i, j, later=0):
        return p.pdf(x + np.array([i, j]) * h, t + later * h)

    change = (at(0, 0, 1) - at(0, 0, -1)) / (2 * h)
    flow = (DRIFT[0] * (at(1, 0) - at(-1, 0)) + DRIFT[1] * (at(0, 1) - at(0, -1))) / (2 * h)
    spread = (at(1, 0) + at(-1, 0) + at(0, 1) + at(0, -1) - 4 * at(0, 0)) / (2 * h * h)
    spread += rho * (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / (4 * h * h)
    assert np.abs(change + flow - spread).max() < 3e-5 * np.abs(change).max()


@pytest.mark.parametrize("rho", PLANAR_RHOS)
def test_time_reversal(rho):
    """Without drift, the density from a to b is that from b to a."""
    rng = np.random.default_rng(2)
    a, b = -log_uniform(rng, 1e-8, 8, (2, 3000, 2))
    t = log_uniform(rng, 1e-3, 100, 3000)
    assert_logs_close(Diffusion(0, a, rho=rho).pdf(b, t, log=True), Diffusion(0, b, rho=rho).pdf(a, t, log=True))


def assert_grid_matches_points(p, x1, x2, t):
    grid = p.pdf_grid(x1, x2, t)
    points = np.stack(np.meshgrid(x1, x2, indexing="ij"), axis=-1)
    for found, time in zip(grid, t, strict=True):
        expected = p.pdf(points, time)
        assert found.min() >= 0
        assert np.abs(found - expected).max() <= 1e-11 * expected.max() + 1e-300


@pytest.mark.parametrize("rho", [*PLANAR_RHOS, -np.cos(np.pi / 200)])
@pytest.mark.parametrize("draw", [typical, hard])
def test_grid_matches_points(draw, rho):
    p, t = draw(rho, 6)
    for drift, start, time, reach in zip(p.drift, p.start, t, [6, 6, 2, 0.5, 1e-2, 1e-5], strict=True):
        x1, x2 = np.linspace(-reach, 0.1 * reach, 23), np.linspace(-reach, 0, 37)
        assert_grid_matches_points(Diffusion(drift, start, rho=rho), x1, x2, [time, 0.1 * time])


def test_grid_spans_tiles_and_units():
    p = Diffusion((1, -2), (0, 5), (2, 1), rho=0.5, sigma=(2, 3), absorb=("upper", "lower"))
    assert_grid_matches_points(p, np.linspace(3, -5, 301), np.linspace(0, 12, 517), [0.3, 4])


@pytest.mark.parametrize("drift_sd", [0, (0.3, 2.5)])
@pytest.mark.parametrize("start", [(-1, -1), (-0.05, -3), (-3, -0.05)])
@pytest.mark.parametrize("rho", [-0.995, -0.6, -0.5, 0.3, 0.8, 0.97])
def test_grids_from_lopsided_starts_with_columns_in_any_order(rho, start, drift_sd):
    p = Diffusion((-1, 2), start, rho=rho, drift_sd=drift_sd, drift_rho=-0.4)
    x2 = np.random.default_rng(0).permutation(np.r_[np.linspace(-6, 0.1, 37), -1e-9])
    assert_grid_matches_points(p, np.r_[np.linspace(-7, 0, 45), -1e-7], x2, [0.002, 0.1, 1, 30])


@pytest.mark.parametrize("rho", [-0.6, -0.5, 0.8])
def test_special_values_do_not_spread_over_a_grid(rho):
    p, x = Diffusion(DRIFT, START, rho=rho, drift_sd=0.5), np.array([-1, np.nan, -np.inf, 0, np.inf, -2, -1e200])
    for axis in x, x[:-1]:
        points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
        np.testing.assert_allclose(p.pdf_grid(axis, axis, 0.5), p.pdf(points, 0.5), rtol=1e-11)


def test_grid_of_a_batch_with_special_values():
    p, t = Diffusion([[DRIFT], [-DRIFT]], START, k=4), np.array([[0.5, np.nan], [-1, np.inf]])
    x = np.array([-1, np.nan, -np.inf, np.inf, 0, -0.5, -1e300])
    grid = p.pdf_grid(x, x, t)
    assert grid.shape == (2, 1, 2, 2, 7, 7)
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    np.testing.assert_allclose(grid[1, 0], Diffusion(-DRIFT, START, k=4).pdf(points, t[..., None, None]), rtol=1e-12)
    assert p.pdf_grid([], x, t).shape == (2, 1, 2, 2, 0, 7)


def test_grid_fills_a_memory_map(tmp_path):
    p, x = Diffusion(DRIFT, START, k=4), np.linspace(-3, 0, 20)
    out = np.lib.format.open_memmap(tmp_path / "grid.npy", "w+", float, (2, 20, 20))
    assert p.pdf_grid(x, x, [1, 2], out=out) is out
    out.flush()
    np.testing.assert_array_equal(np.load(tmp_path / "grid.npy"), p.pdf_grid(x, x, [1, 2]))


def test_grid_may_overwrite_its_own_axes():
    p, out = Diffusion(DRIFT, START, k=4), -np.linspace(0.1, 3, 200 * 200).reshape(200, 200)
    expected = p.pdf_grid(out[:, 0], out[0], 1)
    np.testing.assert_array_equal(p.pdf_grid(out[:, 0], out[0], 1, out=out), expected)


@pytest.mark.parametrize(
    "out",
    [
        np.ones((3, 2)), np.ones((2, 3), np.float32), np.ones((2, 3), ">f8"), np.ones((2, 3), order="F"),
        np.ones((2, 6))[:, ::2], np.frombuffer(np.ones(6).tobytes()).reshape(2, 3), np.ma.ones((2, 3)), [[1] * 3] * 2,
    ],
)  # fmt: skip
def test_a_wrong_out_is_refused_untouched(out):
    with pytest.raises(ValueError, match=r"^out "):
        Diffusion(DRIFT, START, k=4).pdf_grid([-1, -2], [-1, -2, -3], 1, out=out)
    assert np.all(np.asarray(out) == 1)


@pytest.mark.parametrize(("k", "distance"), [(8, 1e-3), (16, 0.01)])
def test_grid_where_the_plain_sum_is_all_rounding(k, distance):
    x = np.linspace(-5, 0, 37)
    assert_grid_matches_points(Diffusion(0, bound=distance, k=k), x, x, [1])
