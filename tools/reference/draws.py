"""Random calls to test: "typical" ones from decision models, and "hard" ones that strain the formulas."""

import math
from random import Random
from typing import Any

Call = tuple[list[Any], dict[str, Any]]


def short(x: float) -> float:
    return float(f"{x:.5g}")


class Draw:
    """One model and one time, from which the arguments of any method are drawn."""

    def __init__(self, rng: Random, family: str, hard: bool, most_k: int) -> None:
        self.rng, self.family, self.hard = rng, family, hard
        self.start = [-self._start_distance() for _ in range(2)]
        if rng.random() < 0.15 and family != "line":
            self.start[1] = self.start[0]
        self.drift = self._drift()
        self.correlation = self._correlation(most_k)
        self.rho = self.correlation["rho"] if "rho" in self.correlation else -math.cos(math.pi / self.correlation["k"])
        self.t = self.spread(1e-3, 100) if hard else self.spread(0.08, 3)
        self.winner = rng.randrange(2)
        if family == "line":
            self._arrange_lines()

    @property
    def model(self) -> dict[str, Any]:
        return {"drift": self.drift, "start": self.start, **self.correlation}

    def spread(self, lo: float, hi: float) -> float:
        return short(math.exp(self.rng.uniform(math.log(lo), math.log(hi))))

    def sign(self) -> int:
        return self.rng.choice((-1, 1))

    def _start_distance(self) -> float:
        if not self.hard:
            return self.spread(0.4, 2.5)
        return self.spread(1e-6, 3e-6) if self.rng.random() < 0.07 else self.spread(0.01, 8)

    def _drift(self) -> list[float]:
        if self.hard:
            return [0.0 if self.rng.random() < 0.15 else self.sign() * self.spread(0.01, 25) for _ in range(2)]
        urgency, evidence = self.rng.uniform(0, 2), self.rng.gauss(0, 2)
        return [short(urgency + evidence), short(urgency - evidence)]

    def _correlation(self, most_k: int) -> dict[str, float]:
        rng, u = self.rng, self.rng.random()
        if self.family == "line":
            return {"rho": float(self.sign())}
        if self.family == "images":
            ks = (2, 3, 4, 5, 6, 7, 8, 12, 16, 33, 64) * 3 + (200, 1000) if self.hard else range(2, 9)
            return {"k": rng.choice([k for k in ks if k <= most_k])}
        if not self.hard or u < 0.45:
            return {"rho": round(rng.uniform(-0.95, 0.95), 4)}
        if u < 0.65:
            solvable = -math.cos(math.pi / rng.choice((2, 3, 4, 5, 8)))
            return {"rho": round(solvable + self.sign() * self.spread(1e-12, 1e-9), 14)}
        return {"rho": self.sign() * rng.choice((0.99, 0.99, 0.999, 0.9999, 0.9999))}

    def _arrange_lines(self) -> None:
        """Give parallel, converging and diverging lines each their share, and pick a time that can occur."""
        kind = self.rng.random()
        if kind < 0.25:
            self.drift[1] = self.rho * self.drift[0] + 0.0
        elif kind < 0.5 and self.rho < 0:
            self.drift = [-mu + 0.0 for mu in self.drift]
        closing = self.drift[0] - self.rho * self.drift[1]
        meeting = (self.rho * self.start[1] - self.start[0]) / closing if closing else -1
        if 0 < meeting < 1000:
            offset = self.spread(1e-3 if self.hard else 0.1, 0.95)
            if self.rho < 0 and self.t >= meeting:
                self.t = short(meeting * (1 - offset))
            elif self.rho > 0 and self.rng.random() < 0.5:
                self.t = short(meeting * (1 + self.rng.choice((-1, 1, 3)) * offset))
        if self.rho > 0:
            self.winner = int(self._free(1) > self._free(0))

    def _free(self, axis: int) -> float:
        return self.start[axis] + self.drift[axis] * self.t

    def _gap(self, axis: int) -> float:
        """On a line, the other coordinate's distance from its bound when `axis` is on its own."""
        return self.rho * self._free(axis) - self._free(1 - axis)

    def position(self, axis: int) -> float:
        if self.hard and self.rng.random() < 0.55:
            return -self.spread(1e-8, 1e-2) if self.rng.random() < 0.6 else -self.spread(0.01, 20)
        return -short(abs(self.rng.gauss(min(self._free(axis), 0), math.sqrt(self.t))))

    def interval(self) -> list[float]:
        u = self.rng.random()
        if self.family == "line":  # the loser has one possible position, so the interval must hold it
            at = -abs(self._gap(self.winner))
            lo, hi = short(at * (1 + self.spread(0.02, 1))), short(at * (1 - self.spread(0.02, 0.9)))
        else:
            hi = self.position(1 - self.winner)
            width = self.spread(1e-10, 1e-3) if self.hard and self.rng.random() < 0.5 else self.spread(0.05, 2)
            lo = round(hi - width, 14)
        return [-math.inf, hi] if u < 0.2 else [lo, math.inf] if u < 0.4 else [lo, hi]

    def _marginal_position(self, axis: int) -> float:
        x = self.position(axis)
        if self.family != "line":
            return x
        gap = self._gap(axis)
        if self.rho > 0:
            return short(x * 1.001 + min(gap, 0) * 1.0001)
        share = self.spread(1e-8, 0.5) if self.hard else self.rng.random()
        return short(-gap * share) if self.rng.random() < 0.7 else float(f"{-gap * (1 - share):.11g}")

    def _trial(self, options: set[str]) -> Call:
        t0 = self.spread(0.1, 0.5)
        kwargs: dict[str, Any] = {"t0": t0}
        rt = round(t0 + self.t, 8)
        if "uniform" in options:
            kwargs["t0_range"] = self.spread(1e-4, 2) if self.hard else self.spread(0.05, 0.4)
        if "normal" in options:
            kwargs["t0_sd"] = self.spread(1e-3, 0.5) if self.hard else self.spread(0.02, 0.15)
            if self.rng.random() < 0.15:
                rt = short(t0 - min(kwargs["t0_sd"], t0 / 2) * self.rng.random())
        if "loser" in options:
            kwargs["loser"] = self.interval()
        if "censored" in options:
            kwargs["censored"] = True
        if "lapse" in options:
            kwargs |= {"lapse": self.spread(1e-3, 0.2), "lapse_max": short(rt * self.spread(0.8, 6))}
            kwargs["lapse_share"] = self.rng.choice((0.5, 0.125))
            if self.rng.random() < 0.15:
                rt = short(t0 / 2)  # only a lapse explains it
        return [rt, self.winner], kwargs

    def call(self, method: str, options: set[str]) -> Call:
        """Arguments for `method`. Some options adjust the model too, so read `model` afterwards."""
        if "away" in options:
            self.drift = [-abs(mu) or -0.1 for mu in self.drift]
        if method == "mean_exit_time" and not any(self.drift):  # the mean may be infinite
            self.drift[0] = 0.5
        if method in ("loglik", "loglik_grad"):
            return self._trial(options)
        t = math.inf if "inf" in options else self.t
        kwargs = {"loser": self.interval()} if "loser" in options else {}
        winner = None if "either" in options else self.winner
        axis = self.rng.randrange(2)
        if method == "cdf" and self.family == "line":
            return [[short(self._marginal_position(i) / 2) for i in (0, 1)], t], {}
        arguments = {
            "pdf": lambda: [[self.position(0), self.position(1)], t],
            "cdf": lambda: [[self.position(0), self.position(1)], t],
            "marginal_pdf": lambda: [self._marginal_position(axis), t, axis],
            "survival": lambda: [t],
            "exit_joint_pdf": lambda: [t, winner, self.position(1 - self.winner)],
            "exit_pdf": lambda: [t, winner],
            "exit_cdf": lambda: [t, winner],
            "hit_cdf": lambda: [t, "both" if "both" in options else axis],
            "mean_exit_time": lambda: [winner],
        }
        if "opposite" in options:
            self.start[axis] = -self.spread(1e-6, 0.01)
            x = [-self.spread(0.05, 5), -self.spread(1e-8, 0.01)]
            return [x[::-1] if axis else x, t], {}
        return arguments[method](), kwargs

    def bvn(self) -> list[float]:
        rng = self.rng
        if not self.hard:
            return [short(rng.gauss(0, 2)), short(rng.gauss(0, 2)), round(rng.uniform(-0.99, 0.99), 4)]
        h, k = (
            self.sign() * self.spread(0.01, 40) if rng.random() < 0.5 else short(rng.uniform(-40, 10)) for _ in "hk"
        )
        if rng.random() < 0.5:
            k = round(self.sign() * h + rng.choice((-1, -1, 0, 1, 1)) * self.spread(1e-9, 0.1), 12)
        if rng.random() < 0.35:
            return [h, k, round(rng.uniform(-1, 1), 4)]
        return [h, k, self.sign() * round(1 - self.spread(1e-12, 0.1), 13)]
