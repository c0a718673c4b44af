"""Tables as people have them: each gives the fit of the plain arrays, or a message with the cause and the cure."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import corrdiff

pytestmark = pytest.mark.once

LIMITS = {"gain": (0, 30), "bound": (0.2, 3), "t0": (0, 0.5)}
COH = np.tile([0.05, 0.2], 150)
TRIALS = corrdiff.Diffusion(np.c_[8 * COH, -8 * COH], bound=1, rho=-1).sample(1, t0=0.3, rng=0)
COLUMNS = {"coh": COH, "rt": TRIALS.time[0], "winner": TRIALS.winner[0].astype(int)}
FRAME = pd.DataFrame(COLUMNS)


def model(coh, gain):
    return {"drift": np.c_[gain * coh, -gain * coh], "rho": -1}


def fitted(table, function=model, limits=LIMITS, **options):
    return corrdiff.fit(function, table, limits, **{"starts": 1} | options)


def with_cell(column, value, **options):
    return FRAME.assign(**{column: FRAME[column].astype(options.get("kind", float)).mask(FRAME.index == 7, value)})


GOOD = {
    "pandas": FRAME,
    "polars": pl.DataFrame(COLUMNS),
    "lists": {name: values.tolist() for name, values in COLUMNS.items()},
    "records": FRAME.to_records(),
    "nullable": FRAME.convert_dtypes(),
    "categorical": FRAME.astype({"coh": "category", "winner": "category"}),
    "boolean": FRAME.astype({"winner": bool}),
    "nullable boolean": FRAME.astype({"winner": "boolean"}),
    "polars boolean": pl.DataFrame(COLUMNS).cast({"winner": pl.Boolean}),
    "any index": FRAME.set_axis(np.arange(300)[::-1] // 2),
    "an unused column with gaps": FRAME.assign(note=[None, "blink"] * 150),
    "columns named as other tables' attributes": FRAME.assign(collect=1, column_names=2, to_pylist=3),
    "an unused 128-bit column": pl.DataFrame(COLUMNS).with_columns(key=pl.lit(2**100, pl.Int128)),
    "128-bit responses": pl.DataFrame(COLUMNS).cast({"winner": pl.Int128}),
    "an unused column of lists": COLUMNS | {"fixations": [[1], [2, 3]] * 150},
    "Arrow arrays": {name: pa.array(values) for name, values in FRAME.astype({"winner": bool}).items()},
    "an Arrow table": pa.table(FRAME.astype({"winner": bool}).assign(note=[None, "blink"] * 150)),
    "pandas on Arrow": FRAME.astype({"winner": bool}).convert_dtypes(dtype_backend="pyarrow"),
    "decimals": COLUMNS | {"coh": [Decimal("0.05"), Decimal("0.2")] * 150},
    "big-endian": {name: values.astype(values.dtype.newbyteorder()) for name, values in COLUMNS.items()},
}


@pytest.mark.parametrize("kind", GOOD)
def test_every_kind_of_table_gives_the_same_fit(kind):
    assert fitted(GOOD[kind]).estimates == fitted(COLUMNS).estimates


def test_labels_reach_the_model():
    def by_label(level, gain):
        return model(np.where(level == "hard", 0.05, 0.2), gain)

    labels = ["hard", "easy"] * 150
    for table in FRAME.assign(level=pd.Categorical(labels)), pl.DataFrame(COLUMNS | {"level": labels}):
        assert fitted(table, by_label).estimates == fitted(COLUMNS).estimates


BAD = {
    "'rt' has a median of .* milliseconds .* divide the column by 1000": FRAME.assign(rt=1000 * FRAME.rt),
    r"'rt' has negative times .* abs\(rt\)": FRAME.assign(rt=FRAME.rt * (1 - 2 * FRAME.winner)),
    r"'rt' has .* missing value in row 7 \(-999": with_cell("rt", -999),
    r"'coh' has .* missing value in row 7 \(-999": with_cell("coh", -999),
    r"'winner' has another code in row 7 \(-999": with_cell("winner", -999),
    r"'coh' has .* missing value in row 7 \(999": FRAME.assign(coh=np.where(FRAME.index == 7, 999, 1).astype("uint16")),
    r"'coh' has .* missing value in row 0 \(9999": COLUMNS | {"coh": [Decimal(9999), *map(Decimal, COH[1:])]},
    "'coh' has empty cells in row 299": pa.table(COLUMNS | {"coh": pa.array([*COH[1:], None]).dictionary_encode()}),
    r"'rt' has .* missing value in row 7 \(999.* untimed=True": with_cell("rt", 999),
    "'rt' has empty cells in row 7.* remove those rows": with_cell("rt", np.nan),
    "'winner' has empty cells in row 7.* censored": with_cell("winner", pd.NA, kind="Int64"),
    "'coh' has empty cells in row 0": pl.DataFrame(COLUMNS | {"coh": [None, *COH[1:].tolist()]}),
    "'coh' has empty cells in 150 rows": COLUMNS | {"coh": np.ma.masked_greater(COH, 0.1)},
    r"'winner' .* 1/2 use data\['winner'\] - 1": FRAME.assign(winner=FRAME.winner + 1),
    "'winner' holds text .* == 'right'": FRAME.assign(winner=np.where(FRAME.winner, "right", "left")),
    "'rt' has numbers with a decimal comma.* decimal=','": pd.read_csv(
        io.StringIO(FRAME.to_csv(sep=";", decimal=",")), sep=";"
    ),
    "holds several, so read the file with sep=';'": pd.read_csv(io.StringIO(FRAME.to_csv(sep=";"))),
    "'rt' has text that is no number in row 7": with_cell("rt", "n/a", kind=object),
    "no column 'rt' .* did you mean 'RT'": FRAME.rename(columns={"rt": "RT"}),
    "model takes 'coh'.* did you mean 'Coh'": FRAME.rename(columns={"coh": "Coh"}),
    "'rt' has an infinite time in row 7.* censored": with_cell("rt", np.inf),
    "'rt' must hold real numbers.* seconds": FRAME.assign(rt=pd.to_timedelta(FRAME.rt, "s")),
    "'winner' has 299 rows": COLUMNS | {"winner": COLUMNS["winner"][1:]},
    "'rt' has no rows": FRAME[:0],
    "lazy frame": pl.DataFrame(COLUMNS).lazy(),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_table_is_named_with_its_cure(message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(BAD[message])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": {"bound": (0.2, 3)}}, "model takes 'gain', which has no limits"),
        ({"limits": LIMITS | {"t0range": (0, 1)}}, "limits names 't0range'.* did you mean 't0_range'"),
        ({"fixed": {"colour": 1}}, "fixed names 'colour', but model does not take it"),
        ({"limits": LIMITS | {"gain": 3}}, "to hold a value, put it in fixed"),
        ({"limits": LIMITS | {"gain": (3, 1)}}, "lo must lie below hi"),
        ({"limits": LIMITS | {"t0": (0.6, 1)}}, "no starting values .* lower t0's limit or allow lapses"),
        ({"function": lambda coh, gain: model(coh, gain) | {"sigm": 1}}, "returns 'sigm'.* did you mean 'sigma'"),
        ({"function": lambda coh, gain: model(coh, gain) | {"t0": 0.1}}, "'t0' is a parameter that is passed on"),
        ({"function": lambda coh, gain: model(coh[:5], gain)}, "but data has 300 rows"),
        ({"function": lambda coh, gain: {"drift": np.array([gain * coh, -gain * coh]), "k": 4}}, r"np.c_\[a, b\]"),
        ({"starts": 0}, "starts is 0"),
        ({"starts": {"gain": 99}}, "does not lie within its limits"),
    ],
)
def test_a_model_that_does_not_match_is_explained(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(FRAME, **changes)


def test_a_model_cannot_change_the_table():
    def careless(coh, gain):
        coh *= gain
        return model(coh, 1)

    with pytest.raises(ValueError, match="read-only"):
        fitted(COLUMNS, careless)
    assert COH[0] == 0.05


def test_a_pair_may_be_a_tuple_of_columns_or_one_number_for_each_row():
    def loose(coh, gain, bound):
        return {"drift": (gain * coh, -gain * coh), "bound": bound + 0 * coh, "rho": -1}

    assert fitted(FRAME, loose).estimates == pytest.approx(fitted(FRAME).estimates, rel=1e-6)


def test_nan_may_pad_a_column_with_further_axes_but_not_leave_a_gap():
    def summed(looks, gain):
        return model(np.nansum(looks, axis=1), gain)

    looks = np.where(COH[:, None] < 0.1, [0.05, np.nan, np.nan], [0.1, 0.05, 0.05])
    assert fitted(COLUMNS | {"looks": looks}, summed).estimates == pytest.approx(fitted(FRAME).estimates)
    assert fitted(FRAME.assign(looks=list(looks)), summed).estimates == pytest.approx(fitted(FRAME).estimates)
    looks[7, 1] = np.nan
    with pytest.raises(ValueError, match="'looks' has a gap in row 7"):
        fitted(COLUMNS | {"looks": looks}, summed)


@pytest.mark.parametrize(
    ("level", "limit", "message"),
    [
        ([1, 2], [0, 0], r"'level' counts from 1.* v\[level - 1\].* depends=\{'v': 'level'\}"),
        ([0.0, 1.0], [0, 0], "'level' does not hold the integers 0 to 1"),
        (["a", "b"], [0, 0], "'level' does not hold the integers 0 to 1"),
        ([0, 1], 0, "is a vector only if a limit is an array"),
    ],
)
def test_a_bad_index_is_explained(level, limit, message):
    with pytest.raises(IndexError, match=message):
        fitted(
            FRAME.assign(level=level * 150), lambda level, v: model(v[level], 1), {"v": (limit, 5), "bound": (0.2, 3)}
        )


def test_a_model_that_takes_labels_is_told_of_twins():
    def by_label(level, gain):
        return model(np.where(level == "hard", 0.05, 0.2), gain)

    with pytest.warns(UserWarning, match="both 'Hard ' and 'hard'"):
        found = fitted(FRAME.assign(level=["hard", "easy"] * 149 + ["Hard ", "easy"]), by_label)
    assert any("'Hard '" in flag for flag in found.flags)
