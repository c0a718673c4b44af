"""What `plot.fit` draws, against the same summaries of the table and against `predict`."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from corrdiff import plot
from studies import fitted, study

pytestmark = pytest.mark.once

FRAME = pd.DataFrame(study(3000))
QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def found():
    return fitted(FRAME)


def points(ax):
    return np.array([container.lines[0].get_xydata() for container in ax.containers], float)


def lines(ax):
    return np.array([line.get_xydata() for line in ax.lines if line.get_alpha()], float)


def test_further_columns_make_lines_and_groups_are_pooled():
    fits = fitted(FRAME, by="who")
    choices, means = plot.fit(fits, by=["level", "pace"], panels=["choice", "mean"])
    expected = pd.concat(
        [rows.assign(chance=fits[who].predict().chance[::2].to_numpy()) for who, rows in FRAME.groupby("who")]
    )
    cells = expected.groupby(["pace", "level"])
    assert_allclose(points(choices)[..., 1].ravel(), 1 - cells.winner.mean())
    assert_allclose(lines(choices)[..., 1].ravel(), cells.chance.mean(), atol=0.005)
    assert_allclose(points(means)[:2, :, 1].ravel(), FRAME.query("winner == 0").groupby(["pace", "level"]).rt.mean())
    assert [text.get_text() for text in choices.figure.legends[0].get_texts()] == ["careful", "quick"]
    assert len(points(plot.fit(fits, by=["level", "who"], panels=["choice"])[0])) == 3


def test_the_delta_plot_has_the_differences_of_the_quantiles(found):
    [ax] = plot.fit(found, by="pace", panels=["delta"])
    careful, quick = (np.quantile(rows.rt, QUANTILES) for _, rows in FRAME.query("winner == 0").groupby("pace"))
    assert_allclose(points(ax)[0], np.c_[(careful + quick) / 2, quick - careful])
    assert_allclose(lines(ax), points(ax), rtol=0.2)


def test_accuracy_is_level_in_time_where_the_model_says_so(found):
    [ax] = plot.fit(found, by=["level", "pace"], panels=["accuracy"])
    rows = FRAME.query("level == 'hard' and pace == 'careful'").sort_values("rt")
    assert_allclose(points(ax)[1, :, 1], [1 - part.mean() for part in np.array_split(rows.winner.to_numpy(), 5)])
    assert_allclose(lines(ax)[1, :, 1], found.predict(rows[:1]).chance[0], atol=0.015)


def test_by_default_it_draws_along_the_first_column_that_a_parameter_depends_on(found):
    assert [ax.get_xlabel() for ax in plot.fit(found)] == ["level"] * 4


def test_bad_requests_are_explained(found):
    with pytest.raises(ValueError, match="did you mean 'level'"):
        plot.fit(found, by=["pace", "Level"])
    with pytest.raises(ValueError, match="'winner' is an outcome"):
        plot.fit(found, by=["pace", "winner"])
    with pytest.raises(ValueError, match="compares the levels of a column"):
        plot.fit(fitted(FRAME, depends=None), panels=["delta"])
