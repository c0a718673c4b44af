"""The page on Bayesian models, the two modules' docstrings and the hierarchical examples."""

import re
import subprocess
import sys

import numpy as np
import pytest

import corrdiff.jax
import corrdiff.pymc
from manual import check_docstring, check_page
from refresh_manual import FRAMEWORKS_PAGE, ROOT

pytestmark = pytest.mark.once


@pytest.mark.parametrize("module", [corrdiff.jax, corrdiff.pymc], ids=["jax", "pymc"])
def test_docstring_examples(module):
    for name in module.__all__:
        check_docstring(getattr(module, name), name)


@pytest.mark.filterwarnings(r"ignore:.*fork\(\)")  # JAX has started, but these chains do not use it
@pytest.mark.filterwarnings("ignore::FutureWarning:(hssm|bambi)")  # about their use of other packages
def test_the_page():
    check_page(FRAMEWORKS_PAGE)


def run(name):
    command = [sys.executable, ROOT / f"examples/hierarchical_{name}.py", "--quick"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_hierarchical_examples_recover_the_truth_and_agree():
    texts = run("numpyro"), run("pymc")
    rows = [re.findall(r"^\w+ +(\S+\d) +(\S+\d) +(\S+\d)$", text, re.MULTILINE) for text in texts]
    true, mean, sd = np.array(rows, dtype=float).transpose(2, 0, 1)
    assert true.shape == (2, 6)
    assert np.all(abs(mean - true) < 3 * sd)
    assert np.all(sd < [0.4, 0.3, 0.3, 0.15, 0.03, 0.25])  # narrower than the priors, so the trials have told
    assert np.all(abs(mean[0] - mean[1]) < sd.mean(axis=0))
    assert all(int(re.search(r"Divergent transitions: (\d+)", text)[1]) <= 10 for text in texts)
    observed, predicted = np.array(re.findall(r"(\S+) observed, (\S+) predicted", texts[1]), dtype=float).T
    np.testing.assert_allclose(predicted, observed, atol=0.03)
