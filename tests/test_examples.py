"""Each example runs as a user would run it, and prints the right answer."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from corrdiff import Diffusion

pytest.importorskip("matplotlib")

pytestmark = pytest.mark.once

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path):
    def run(name, out=None):
        command = [sys.executable, "-W", "error", EXAMPLES / f"{name}.py", "--quick", *(["--out", out] if out else [])]
        environment = {**os.environ, "MPLBACKEND": "Agg"}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
        assert (tmp_path / (out or f"{name}.png")).read_bytes().startswith(b"\x89PNG")
        return done.stdout

    return run


def columns(text, count):
    """The table whose rows are `count` numbers, perhaps after a name."""
    rows = re.findall(rf"^(?:[a-z]\w*)?((?: *-?\d+\.\d+){{{count}}})$", text, re.MULTILINE)
    return np.array([row.split() for row in rows], dtype=float).T


def test_demo_agrees_with_its_simulation(run):
    text = run("demo", out="elsewhere.png")
    rms, worst = np.array(re.findall(r"rms (\S+), worst (\S+)", text), dtype=float).T
    assert len(rms) == 3 and np.all(abs(rms - 1) < 0.4) and np.all(worst < 5)
    assert "simd" in text and "million/s" in text


def test_demo_fails_if_the_simulation_is_biased(monkeypatch, tmp_path):
    simulate = Diffusion.simulate
    monkeypatch.setattr(
        Diffusion, "simulate", lambda p, n, **given: simulate(p, n, **given | {"dt": 0.01}, bridge=False)
    )
    monkeypatch.setattr(sys, "argv", ["demo.py", "--quick", "--out", str(tmp_path / "demo.png")])
    monkeypatch.syspath_prepend(EXAMPLES)
    import demo

    demo.plt.switch_backend("Agg")
    with pytest.raises(SystemExit, match="disagree"):
        demo.main()
    demo.plt.close("all")


def test_paper_figures_curve_passes_through_the_simulated_points(run):
    rho, exact, simulated = columns(run("paper_figures"), 3)
    assert (rho[0], rho[-1]) == (-1, 1) and np.all(np.diff(exact) > 0)
    assert np.all(abs(simulated - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / 3000))


def assert_recovered(text, count, largest_error=0.1):
    """Every row of the printed fit is near its true value, and its error is small enough for that to mean something."""
    true = np.hstack(list(ast.literal_eval(re.search(r"True values: (.*)", text)[1]).values()))
    rows = re.findall(r"^\S+ +(\S+) +(\S+) +\S+ to \S+$", text, re.MULTILINE)
    fitted, error = np.array(rows, dtype=float).T
    assert len(true) == len(fitted) == count
    assert np.all(abs(fitted - true) < 4 * error) and np.all(error < largest_error * abs(true))


def test_fit_recovers_its_parameters_and_prefers_the_true_model(run):
    text = run("fit")
    assert_recovered(text, 4)
    assert float(re.search(r"AIC is higher by (\S+)", text)[1]) > 20


def test_confidence_recovers_its_criteria_and_rho(run):
    text = run("confidence")
    assert_recovered(text, 7)
    lo, hi = map(float, re.search(r"interval for rho is (\S+) to (\S+)", text).groups())
    assert abs((lo + hi) / 2 + 0.6) < hi - lo < 0.2


def test_ratings_recovers_dynavite_and_prefers_it(run):
    text = run("ratings")
    assert_recovered(text, 10, largest_error=0.5)
    behind = dict(re.findall(r"^(\w+) +AIC higher by (\S+)$", text, re.MULTILINE))
    assert sorted(behind) == ["2DSD", "race"] and min(map(float, behind.values())) > 100


def test_urgency_is_recovered_with_a_shift_but_not_row_by_row(run):
    exact, shortcut = run("urgency").split("Row by row")
    assert_recovered(exact, 5, largest_error=0.6)
    assert float(re.search(r"^gain +(\S+)", shortcut, re.MULTILINE)[1]) < 7  # of a true 8
    assert min(map(int, re.findall(r"off by (\d+)%", shortcut))) > 20


def test_the_models_of_changing_input_are_recovered(run):
    _, *texts = run("changing_input").split("model, fitted in")
    for text, count in zip(texts, (4, 5, 3), strict=True):
        assert_recovered(text, count, largest_error=0.3)


def test_joint_default(run):
    text = run("joint_default")
    alone = np.array(re.search(r"chances (\S+) (\S+)", text).groups(), dtype=float)
    distance, drift, spread = np.log([2, 2.5]), 10 * np.array([0.01875, 0.015]), np.sqrt(10) * np.array([0.25, 0.3])
    reflected = np.exp(-2 * drift * distance / spread**2) * norm.cdf(drift - distance, scale=spread)
    np.testing.assert_allclose(alone, norm.cdf(-drift - distance, scale=spread) + reflected, atol=1e-6)
    rho, both, correlation = columns(text, 3)
    assert both[rho == 0].item() == pytest.approx(alone.prod(), abs=2e-6)
    assert np.all(np.diff(both) / np.diff(rho) > 0) and np.all(np.sign(correlation) == np.sign(rho))


def test_many_subjects_are_recovered(run):
    mean, rms = columns(run("many_subjects"), 2)
    assert len(mean) == 4 and np.all(abs(mean) < 4 / np.sqrt(8)) and np.all((rms > 0.3) & (rms < 2))


def test_three_choices_recovers_rho(run):
    assert_recovered(run("three_choices"), 5, largest_error=0.6)


def test_first_to_default_agrees_with_its_simulation(run):
    rho, chance, spread, simulated = columns(run("first_to_default"), 4)
    assert rho[0] == 0 and np.all(np.diff(chance) < 0) and np.all(abs(simulated / spread - 1) < 0.01)
