"""Drawn decisions, and the readouts and ratings that follow from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .._arguments.given_curves import GivenCurve
from .._arguments.model import Model, signs_of
from .._arguments.options import OF_SIMULATE
from .._arguments.reading import NO_CRITERIA, Reading
from .._arguments.shift import Shifts
from .trials import Trials


class Shifting(NamedTuple):
    shifts: Shifts
    condition: Indices | None

    @property
    def numbers(self) -> Any:
        """Of the rows' shifts."""
        return 0 if self.shifts.conditions is None else self.condition


class Decisions(NamedTuple):
    time: Floats
    winner: NDArray[np.int64]
    position: Floats
    model: Model  # with each trial's own drifts and starts
    shifting: Shifting | None = None
    path: Floats | None = None


def shape_of_rows(model: Model, options: dict[str, Any]) -> tuple[int, ...]:
    shape = model.shape_with({name: value for name, value in options.items() if name != "report"})
    return options["report"].shape_with(shape) if "report" in options else shape


def _lead(decisions: Decisions, options: dict[str, Any], rng: np.random.Generator) -> Floats:
    """Nothing stops the paths after the decision, so one step takes them to the end exactly."""
    model, after = decisions.model, np.asarray(options.get("after", 0.0), np.float64)[..., None]
    noise, rho = rng.standard_normal(decisions.position.shape), np.asarray(model.correlation.rho)
    noise[..., 1] = rho * noise[..., 0] + np.sqrt((1 - rho) * (1 + rho)) * noise[..., 1]
    steps = model.operands["drift"] * after + model.sigma * np.sqrt(after) * noise
    if (shifting := decisions.shifting) is not None:
        before, later = (shifting.shifts.at(decisions.time + wait, shifting.numbers) for wait in (0, after[..., 0]))
        steps += later - before
    from_start = np.asarray(options.get("from_start", False), bool)[..., None]
    origins = np.where(from_start, model.operands["start"], model.operands["bound"])
    travel = (decisions.position - origins + steps) * signs_of(model.absorb)
    lead = travel[..., 0] - travel[..., 1]
    return np.where(decisions.winner == 0, lead, np.where(decisions.winner == 1, -lead, np.nan))


def _values(values: Any, reading: Reading, decisions: Decisions, trials: NDArray[np.bool_]) -> Floats:
    """Of these trials, with a last axis. A curve is read at their decision times."""
    if not isinstance(values, GivenCurve):
        return np.asarray(np.broadcast_to(values, (*trials.shape, values.shape[-1]))[trials])
    condition = None if reading.condition is None else np.broadcast_to(reading.condition, trials.shape)[trials]
    return values.at(decisions.time[trials].clip(1e-300), condition, float(decisions.model.least_sigma.min()))


def read_out(decisions: Decisions, options: dict[str, Any], key: int) -> dict[str, Any]:
    """The fields `readout` and `rating` of `Trials`, as far as the options ask for them."""
    reading = options.get("report", Reading((NO_CRITERIA,), None, None, None))
    is_rated = reading.criteria[0] is not NO_CRITERIA
    if OF_SIMULATE.keys().isdisjoint(options) and reading.noise is None and not is_rated:
        return {}
    rng, decided = np.random.default_rng([key, 4]), decisions.winner >= 0
    readout, noise = _lead(decisions, options, rng), rng.standard_normal(decided.shape)
    deviations = reading.noise or np.asarray(options.get("readout_sd", 0.0))[..., None]
    readout[decided] += _values(deviations, reading, decisions, decided)[:, 0] * noise[decided]
    if not is_rated:
        return {"readout": readout}
    rating = np.full(decided.shape, -1, np.int64)
    for response, criteria in enumerate(reading.criteria):
        own = decided if len(reading.criteria) == 1 else decisions.winner == response
        rating[own] = np.sum(readout[own, None] > _values(criteria, reading, decisions, own), axis=-1)
    return {"readout": readout, "rating": rating}


def make_trials(decisions: Decisions, **fields: Any) -> Trials:
    """With these fields in the place of the decisions' own."""
    time, winner, position, _, _, path = decisions
    fields = {"time": time, "winner": winner, "lapsed": np.zeros(time.shape, bool)} | fields
    loser, censored = np.where(winner == 0, position[..., 1], position[..., 0]), fields["winner"] < 0
    loser[censored if position.shape[-1] == 2 else ...] = np.nan
    decision_time = time.copy() if fields["time"] is time else time
    return Trials(loser=loser, censored=censored, position=position, path=path, decision_time=decision_time, **fields)
