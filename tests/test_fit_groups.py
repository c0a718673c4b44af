"""Groups and executors: every way of running a study gives the bits of fitting each group alone."""

import json
import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import corrdiff
from studies import ddm, fitted, study

pytestmark = pytest.mark.once

DATA = study(600)
FRAME = pd.DataFrame(DATA)


@pytest.fixture(scope="module")
def fits():
    return fitted(FRAME, by="who")


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def scaled(gain):
    return lambda v: {"drift": (gain * v, -gain * v), "rho": -1}


def assert_same(found, other):
    assert (found.estimates, found.loglik, found.flags) == (other.estimates, other.loglik, other.flags)
    assert_array_equal(found.cov, other.cov)


def test_each_group_is_fitted_as_if_alone(fits):
    assert list(fits) == ["ann", "bob", "cy"] and not fits.failures
    for who, rows in FRAME.groupby("who"):
        assert_same(fits[who], fitted(rows))
        assert fits[who].pointwise().index.equals(rows.index)
    assert (fits.n, fits.aic) == (600, pytest.approx(2 * 15 - 2 * fits.loglik))
    assert fits.bic == pytest.approx(sum(5 * np.log(found.n) for found in fits.values()) - 2 * fits.loglik)
    with pytest.raises(TypeError):
        fits["dee"] = fits["ann"]


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_the_table_is_of_the_kind_that_the_data_were(make):
    fits = fitted(make(DATA), by=["who", "pace"], depends={"v": "level"}, starts=1)
    table, found = fits.table(), fits["bob", "quick"]
    for result in table, found.table(), found.pointwise(), found.predict():
        assert type(result) is type(make(DATA))
    lines = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
    assert list(lines) == ["who", "pace", "parameter", "estimate", "error", "at_limit"] and len(lines) == 24
    [line] = json.loads(
        lines.query("who == 'bob' and pace == 'quick' and parameter == 'v[hard]'").to_json(orient="records")
    )
    assert (line["estimate"], line["error"]) == pytest.approx((found.estimates["v"]["hard"], found.errors["v"]["hard"]))


def test_a_process_pool_takes_a_closure_and_gives_the_same_bits(fits, pool, capsys):
    for who, found in fitted(FRAME, scaled(1), by="who", executor=pool, progress=True).items():
        assert_same(found, fits[who])
    assert "3/3" in capsys.readouterr().err
    assert_same(fitted(FRAME, scaled(1), executor=pool), fitted(FRAME))


def test_a_worker_keeps_to_one_thread(pool):
    def model(v):
        searching = any(frame.name == "search" for frame in traceback.extract_stack())
        assert corrdiff.build_info()["threads"] == 1 or not searching
        return {"drift": (v, -v), "rho": -1}

    assert fitted(FRAME, model, executor=pool).n == 600


def test_threads_and_dask_give_the_same_bits(fits):
    from distributed import Client

    local = {"processes": False, "n_workers": 1, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        ThreadPoolExecutor(2) as threads,
        Client(**local, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as client,
    ):
        for executor in threads, client.get_executor():
            for who, found in fitted(FRAME, scaled(1), by="who", executor=executor).items():
                assert_same(found, fits[who])
        with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
            fitted(FRAME, executor=client)


def test_a_bad_cell_fails_its_group_alone_and_is_named_by_its_row_in_the_whole_table(fits):
    row = np.flatnonzero(DATA["who"] == "bob")[50]
    with pytest.warns(RuntimeWarning, match="1 of 3 groups were not fitted.* 'bob'"):
        left = fitted(FRAME.assign(rt=FRAME.rt.mask(FRAME.index == row)), by="who")
    assert list(left) == ["ann", "cy"] and "bob" not in left and f"in row {row} " in str(left.failures["bob"])
    assert_same(left["cy"], fits["cy"])
    assert "! bob: Not fitted" in str(left)


def failing_for(victim, fail):
    """Only once the search has begun, which comes after the first checks of the model."""
    calls = []

    def model(who, v):
        calls.append(who[0])
        if calls.count(victim) > 40 and who[0] == victim:
            fail()
        return {"drift": (v, -v), "rho": -1}

    return model


def test_an_error_that_cannot_be_unpickled_leaves_the_pool_working(pool):
    class Odd(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def fail():
        raise Odd("out of ", "luck")

    with pytest.warns(RuntimeWarning, match="Odd: out of luck"):
        left = fitted(FRAME, failing_for("ann", fail), by="who", executor=pool)
    assert list(left) == ["bob", "cy"]


def test_a_worker_that_dies_loses_no_finished_fit():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.warns(RuntimeWarning):
        left = fitted(FRAME, failing_for("bob", lambda: os._exit(1)), by="who", executor=pool)
    assert list(left) == ["ann"] and isinstance(left.failures["bob"], BrokenProcessPool)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_ctrl_c_keeps_the_finished_fits(fits, is_pooled, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    released = threading.Event()

    def interrupt():
        if not released.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(10)
            released.set()

    with ThreadPoolExecutor(1) as pool, pytest.warns(RuntimeWarning, match="2 of 3 groups.* was interrupted"):
        left = fitted(FRAME, failing_for("bob", interrupt), by="who", executor=pool if is_pooled else None)
        released.set()
    assert_same(left["ann"], fits["ann"])
    assert {who: type(error) for who, error in left.failures.items()} == dict.fromkeys(["bob", "cy"], KeyboardInterrupt)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "Who"}, "did you mean 'who'"),
        ({"by": "who", "winner": "choice"}, "no column 'choice'"),
        ({"by": "error"}, "a column of the table of estimates"),
        ({"by": 3}, "by must be the name of a column"),
        ({"executor": 4}, "executor must be a concurrent.futures.Executor"),
    ],
)
def test_a_fault_of_the_call_is_raised(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(FRAME.assign(error=1), **options)


def test_a_model_that_cannot_be_sent_is_named(pool):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        fitted(FRAME, lambda v: lock and ddm(v), by="who", executor=pool)


def test_fits_pickle_with_a_closure_and_their_failures():
    with pytest.warns(RuntimeWarning):
        fits = fitted(FRAME.assign(winner=FRAME.winner.astype(object).mask(FRAME.index == 0, "x")), scaled(2), by="who")
    opened = pickle.loads(stored := pickle.dumps(fits))
    assert b"corrdiff._" not in stored and opened.table().equals(fits.table())
    assert [str(error) for error in opened.failures.values()] == [str(error) for error in fits.failures.values()]
    for who in fits:
        assert opened[who].pointwise().equals(fits[who].pointwise())


def test_code_from_another_python_is_kept_but_not_run():
    state = (found := fitted(DATA, scaled(1))).__getstate__()
    opened = corrdiff.Fit.__new__(corrdiff.Fit)
    opened.__setstate__(state := state | {"model": ("3.2", state["model"][1])})
    assert str(opened) == str(found) and opened.__getstate__()["model"] == state["model"]
    with pytest.raises(RuntimeError, match=r"saved by Python 3\.2"):
        opened.sample(1)


def test_format_5_still_opens():
    """Never regenerate this file: it stands for what users have saved. The model is saved by name."""
    opened, data, estimates = pickle.loads((Path(__file__).parent / "data/format_5.pickle").read_bytes())
    assert {who: found.estimates for who, found in opened.items()} == estimates and list(opened.failures) == ["cy"]
    rows = pd.DataFrame(data).query("who == 'bob'")
    assert opened["bob"].pointwise(rows)["loglik"].sum() == pytest.approx(opened["bob"].loglik, abs=1e-8)
    assert opened["bob"].pointwise().index.equals(rows.index)
