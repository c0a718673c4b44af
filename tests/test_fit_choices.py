"""Fitting three or more choices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import corrdiff
from corrdiff import Diffusion
from studies import three_way

pytestmark = pytest.mark.once

LIMITS = {"gain": (0, 5), "bound": (0.3, 3), "t0": (0, 0.5)}
LABELS = np.array(["red", "green", "blue"])


def study(n=900, **others):
    coh = np.resize([0.0, 0.5, 1.0], n)
    trials = Diffusion(**three_way(coh, 1.5) | others, bound=1.1).sample(1, t0=0.25, rng=0)
    return pd.DataFrame({"coh": coh, "rt": trials.time[0], "winner": trials.winner[0]})


@pytest.fixture(scope="module")
def numbered():
    return corrdiff.fit(three_way, study(), LIMITS, starts=2)


def test_it_finds_the_maximum_that_scipy_does(numbered):
    data = study()

    def cost(x):
        return (
            -Diffusion(**three_way(data.coh.to_numpy(), x[0]), bound=x[1]).loglik(data.rt, data.winner, t0=x[2]).sum()
        )

    best = minimize(cost, [1.5, 1.1, 0.25], method="Nelder-Mead", options={"xatol": 1e-5})
    assert numbered.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert_allclose(list(numbered.estimates.values()), best.x, 2e-3)


def test_predictions_are_those_of_the_process(numbered):
    (gain, bound, t0), found = numbered.estimates.values(), numbered.predict({"coh": [0.3]})
    p, winners = Diffusion(**three_way(np.array([0.3]), gain), bound=bound), np.arange(3)
    assert found["winner"].tolist() == [0, 1, 2]
    assert_allclose(found["chance"], p.exit_cdf(np.inf, winners), 1e-7)
    assert_allclose(
        [found["mean_rt"], found["q30"]],
        t0 + np.array([p.mean_exit_time(winners), p.exit_quantile(0.3, winners)]),
        1e-6,
    )
    assert set(numbered.sample(1, rng=0).winner.ravel()) == {0, 1, 2}


def test_labels_take_the_order_of_their_categories_or_of_the_alphabet(numbered):
    data = study()
    for column, labels in (
        (pd.Categorical(LABELS[data.winner], LABELS), LABELS),
        (np.sort(LABELS)[data.winner], np.sort(LABELS)),
    ):
        found = corrdiff.fit(three_way, table := data.assign(winner=column), LIMITS, starts=2)
        assert found.estimates == numbered.estimates and ", ".join(labels) in repr(found)
        assert found.predict({"coh": [0.0]})["label"].tolist() == labels.tolist()
        rows = data.winner > 0  # new data need not have them all
        assert_allclose(found.pointwise(table[rows])["loglik"], numbered.pointwise(data[rows])["loglik"])
    with pytest.raises(ValueError, match="another label in row 0"):
        found.pointwise(table[:1].assign(winner="pink"))
    plot = pytest.importorskip("corrdiff.plot")
    plot.plt.switch_backend("Agg")
    axes = plot.fit(found)
    assert [ax.get_title("left") for ax in axes[2:]] == [f"Quantiles, {label}" for label in labels]
    shares = [bars.lines[0].get_ydata() for bars in axes[0].containers]
    assert_allclose(np.array(shares, float).T, pd.crosstab(data.coh, data.winner, normalize="index"))
    plot.plt.close("all")


def test_groups_number_the_labels_alike_though_one_lacks_some():
    data = study(400)
    data = data.assign(who=np.where((data.index < 200) & (data.winner != 1), "ann", "bob"))
    fits = [
        corrdiff.fit(three_way, data.assign(winner=x), LIMITS, by="who", starts=1)
        for x in (data.winner, np.sort(LABELS)[data.winner])
    ]
    assert fits[0]["ann"].estimates == fits[1]["ann"].estimates


def test_a_mixture_with_censoring_and_truncation_has_the_likelihood_of_its_parts():
    def model(coh, late, gain):
        options = {"censored": late, "truncate": (0.3, np.inf), "start_range": 0.3}
        return [three_way(coh, gain) | options | {"weight": 0.8}, three_way(coh, 0) | {"weight": 0.2}]

    data = study(150).query("rt > 0.3").assign(late=lambda d: d.rt > 1.5, rt=lambda d: d.rt.clip(upper=1.5))
    text = np.where(data.late, "none", np.sort(LABELS)[data.winner])
    found = corrdiff.fit(model, data.assign(winner=text), {"gain": (0, 5)}, fixed={"bound": 1.1, "t0": 0.25}, starts=1)
    coh = data.coh.to_numpy()
    parts = {
        0.8: Diffusion(**three_way(coh, found.estimates["gain"]), bound=1.1, start_range=0.3),
        0.2: Diffusion(**three_way(coh, 0), bound=1.1),
    }
    each = sum(w * np.exp(p.loglik(data.rt, data.winner, t0=0.25, censored=data.late)) for w, p in parts.items())
    assert found.loglik == pytest.approx(
        np.log(each / sum(w * p.survival(0.05) for w, p in parts.items())).sum(), abs=1e-7
    )


@pytest.mark.parametrize(
    ("winner", "given", "message"),
    [
        (lambda w: w + 1, {}, "for the codes 1 to 3 use data..winner.. - 1"),
        (lambda w: w, {"dim": 2, "drift": 1}, "For 3 choices, have the model return dim=3"),
        (lambda w: LABELS[w], {"dim": 2, "drift": 1}, "For 3 choices, have the model return dim=3"),
        (lambda w: LABELS[w % 2], {}, "has 2 responses .*, but dim is 3; make the column a categorical"),
        (lambda w: np.r_[["pink"], LABELS[w][1:]], {}, "has 4 responses"),
        (lambda w: np.r_[["Red "], LABELS[w % 2][1:]], {}, "Red "),
        (lambda w: w, {"drift": 1, "dim": 4, "rho": 0.2}, "link 4 of them"),
    ],
)
def test_responses_that_do_not_suit_the_model_are_refused(winner, given, message):
    data = study(60)
    with pytest.raises(ValueError, match=message):
        corrdiff.fit(
            lambda coh, gain: three_way(coh, gain) | given, data.assign(winner=winner(data.winner.to_numpy())), LIMITS
        )


def test_the_limit_of_rho_is_raised_to_the_least_that_three_can_share():
    trials = corrdiff.Diffusion((1, 0, -0.5), bound=1, rho=-0.5, dim=3).sample(300, rng=2)
    data, fixed = {"rt": trials.time, "winner": trials.winner}, {"drift": (1, 0, -0.5), "bound": 1, "dim": 3}
    wide, true = (
        corrdiff.fit(lambda: {}, data, {"rho": (lo, 0.2)}, fixed=fixed, starts=[{"rho": -0.4}]) for lo in (-1, -0.5)
    )
    assert str(wide) == str(true) and "-0.5 to 0.2" in str(wide)
