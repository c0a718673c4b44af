"""What the fits of several groups found."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._runtime import storage
from .levels import name_of
from .result import TABLE_COLUMNS, Fit
from .saving import portable
from .tables import as_table


class Fits(Mapping[Any, Fit]):
    """What `fit` returns with ``by``: a read-only mapping from each group to its `Fit`. It pickles.

    A group is a value of the column, or a tuple of values if there are several columns.

    Attributes
    ----------
    loglik, aic, bic : float
        The sums over the groups that were fitted. Compare two models by them only if neither has failures.
    n : int
        The number of those groups' trials.
    failures : dict
        Maps each group that was not fitted to its error, which is a `KeyboardInterrupt` after Ctrl-C.

    Examples
    --------
    >>> import corrdiff
    >>> trials = corrdiff.Diffusion((1, -1), bound=1, rho=-1).sample(600, t0=0.3, rng=0)
    >>> data = {"who": ["ann", "bob"] * 300, "rt": trials.time, "winner": trials.winner}
    >>> limits = dict(v=(-5, 5), t0=(0, 1))
    >>> fits = corrdiff.fit(lambda v: dict(drift=(v, -v), bound=1, rho=-1), data, limits, by="who")
    >>> list(fits), fits["ann"].n, list(fits.table())
    (['ann', 'bob'], 300, ['who', 'parameter', 'estimate', 'error', 'at_limit'])
    """

    def __init__(self, by: tuple[str, ...], fits: dict[Any, Fit], failures: dict[Any, BaseException]) -> None:
        self._by, self._fits, self.failures = by, fits, failures
        self.loglik: float = sum(found.loglik for found in fits.values())
        self.aic: float = sum(found.aic for found in fits.values())
        self.bic: float = sum(found.bic for found in fits.values())
        self.n: int = sum(found.n for found in fits.values())

    def __getitem__(self, group: Any) -> Fit:
        if group in self.failures:
            raise KeyError(f"{group!r} was not fitted: {self.failures[group]!r}")
        return self._fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        names = {group: str(name_of(group) if len(self._by) > 1 else group) for group in [*self, *self.failures]}
        width = max(map(len, [title := ", ".join(self._by), *names.values()]))
        lines = [f"{title:{width}} {'trials':>7} {'log-likelihood':>15}"]
        lines += [f"{names[group]:{width}} {found.n:7} {found.loglik:15.2f}" for group, found in self.items()]
        lines.append(f"{self.n} trials; log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        flagged: dict[str, list[str]] = {}
        for group, found in self.items():
            for flag in found.flags:
                flagged.setdefault(flag, []).append(names[group])
        for group, error in self.failures.items():
            flagged.setdefault(f"Not fitted, after {error!r}", []).append(names[group])
        return "\n".join(lines + [f"! {'; '.join(groups)}: {flag}" for flag, groups in flagged.items()])

    def table(self) -> Any:
        """The tables of all the fits, one below another, with the groups' columns in front.

        Returns
        -------
        table
            As for `Fit.table`.
        """
        lines = [found._lines() for found in self.values()]
        columns, counts = {}, [len(own["parameter"]) for own in lines]
        for name in self._by:
            columns[name] = np.concatenate([found._table.columns[name][:1] for found in self.values()]).repeat(counts)
        columns |= {name: np.concatenate([own[name] for own in lines]) for name in TABLE_COLUMNS}
        return as_table(next(iter(self.values()))._table.library, columns)

    def __getstate__(self) -> dict[str, Any]:
        failures = {group: portable(error) for group, error in self.failures.items()}
        return storage.stamped(by=self._by, fits=self._fits, failures=failures)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Fits.__init__(self, **storage.opened(state, "Fits"))
