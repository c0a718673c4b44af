"""Functions of time, read into Chebyshev polynomials on panels. kernels/numerics/curves.pxi evaluates them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .series import chebyshev_points, tail_of

Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
# From the panels' curves, in rising order, and their times (panel, node), to the values (panel, column, node).
Asker: TypeAlias = Callable[[Indices, Floats], Floats]

ORDERS = 16
_ROUNDING_SLACK = 1 + 1e-12
# Errors, as shares of the noise by that time.
_TOLERANCE = 1e-10
_NARROW_TOLERANCE = 1e-7  # a narrow panel may err by more, in proportion, up to this
_NOISE = 1e-6  # and any by this, if splitting does not help, as with float32
_FEW_PANELS = 64  # these are split into eight, to find a jump in fewer rounds
_FINE_ROOTS = 2048  # if the first panels are then no more than this, there are four to a unit of log time
_MOST_IN_A_ROOT = 512  # panels that fail at once, beyond which their root is given up
_OFF_CENTRE = 0.0137  # of every cut, or a kink at a round time could hide on one


class TooManyPanels(Exception):
    """Fewer curves must be read at once."""


class Curves(NamedTuple):
    first_panels: NDArray[np.int64]  # of each curve, and one past the last
    panels: Floats  # each one's beginning, its end, and the first mark from there on
    terms: Floats  # (panel, column, order)
    has_corners: bool  # some mark lies inside a span
    is_rough: Flags  # for each curve: a part was given up, and is NaN
    slack: float = _ROUNDING_SLACK  # the factor by which the values at a span's ends hold beyond them

    @property
    def has_nan(self) -> Flags:
        flags: Flags = np.logical_or.reduceat(np.isnan(self.terms[..., 0]).any(axis=1), self.first_panels[:-1])
        return flags

    def corners(self) -> tuple[Indices, Floats]:
        """The marks inside the spans, each with its curve's number."""
        is_corner = self.panels[:, 1] == self.panels[:, 2]
        is_corner[self.first_panels[1:] - 1] = False
        return self.first_panels.searchsorted(np.flatnonzero(is_corner), "right") - 1, self.panels[is_corner, 1]


class _Panels(NamedTuple):
    numbers: Indices  # of their curves
    roots: Indices  # the first panels, of which they are parts
    begins: Floats
    ends: Floats

    def taken(self, which: Any) -> "_Panels":
        return _Panels._make(column[which] for column in self)

    def split(self, counts: Indices) -> "_Panels":
        """Each into parts that are about equal in log time."""
        owners = np.repeat(np.arange(len(counts)), counts)
        numbers, roots, begins, ends = self.taken(owners)
        places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        widths = np.where(ends < 2 * begins, np.log1p((ends - begins) / begins), np.log(ends) - np.log(begins))
        cuts = np.minimum(begins + begins * np.expm1(widths * (places + _OFF_CENTRE) / counts[owners]), ends)
        begins = np.where(places > 0, cuts, begins)
        return _Panels(numbers, roots, begins, np.where(places + 1 < counts[owners], np.roll(begins, -1), ends))


def _fitted(values: Floats, panels: _Panels, noise: Floats) -> tuple[Floats, Floats, Flags]:
    """The terms, the errors, and whether each panel has detail that a rule for smooth functions could miss."""
    firsts, widths = values[..., :1], (panels.ends - panels.begins) / panels.ends
    changes = values - firsts  # so that a constant stays exactly that
    if (odd := ~np.isfinite(firsts[..., 0])).any():
        stays = (values[odd] == firsts[odd]) | (np.isnan(values[odd]) & np.isnan(firsts[odd]))
        changes[odd] = np.where(stays, 0, np.nan)
    terms = (changes.reshape(-1, ORDERS) @ chebyshev_points(ORDERS).to_terms.T).reshape(values.shape)
    terms[..., 0] += firsts[..., 0]
    rises, eps = np.abs(terms[..., 1]), np.finfo(float).eps
    rounding = 16 * eps * np.where(odd, 0, np.abs(terms[..., 0]))  # of the values, and then of the times
    rounding += rises * np.minimum(16 * eps / widths, 0.02)[:, None]
    errors = np.maximum(tail_of(terms, 2) - rounding, 0).max(axis=1) / noise
    gaps = np.diff(terms[..., [0, 1, -2, -1]], axis=1)  # between two columns, which may be far below the noise
    gap_errors = (tail_of(gaps, 2) - 2 * rounding[:, 1:]) / np.abs(gaps[..., :2]).sum(axis=2)
    errors = np.where(errors < np.inf, np.fmax(errors, np.fmax.reduce(gap_errors, axis=1, initial=0)), np.inf)
    spans = -np.log1p(-widths)[:, None]
    usual = 100 * np.maximum(noise[:, None], rises / spans) * (spans / 4) ** 7 + 10 * rounding
    details = np.abs(terms[..., 7:9]).sum(axis=2) - usual
    return terms, errors, details.max(axis=1) > noise * (10 * errors + 10 * _TOLERANCE)


def _assembled(found: list[tuple[_Panels, Floats, Flags, Flags]], roots: _Panels, given_up: Flags) -> Curves:
    """From panels with their terms, and whether each begins and ends at a mark."""
    lost = roots.taken(given_up)
    blanks = np.zeros((len(lost.roots), *found[0][1].shape[1:]))
    blanks[..., 0] = np.nan
    parts = [(*panels, *rest) for panels, *rest in found] + [(*lost, blanks, *np.ones((2, len(blanks)), bool))]
    numbers, owners, begins, ends, terms, begins_at_mark, is_marked = map(np.concatenate, zip(*parts, strict=True))
    is_kept = (begins < ends) & ~given_up[owners]
    is_kept[len(is_kept) - len(blanks) :] = True
    order = np.flatnonzero(is_kept)
    order = order[np.lexsort((begins[order], owners[order]))]
    first_panels = np.r_[0, np.cumsum(np.bincount(numbers[order]))].astype(np.int64)
    is_marked, ends = is_marked[order] | np.roll(begins_at_mark[order], -1), ends[order]
    is_marked[first_panels[1:] - 1] = True
    marks = np.minimum.accumulate(np.where(is_marked, np.arange(len(ends)), len(ends))[::-1])[::-1]
    count = len(first_panels) - 1
    is_rough = np.bincount(lost.numbers, minlength=count) > 0
    panels = np.column_stack([begins[order], ends, ends[marks]])
    return Curves(first_panels, panels, terms[order], bool(is_marked.sum() > count), is_rough)


def read_curves(ask: Asker, lo: Floats, hi: Floats, least_noise: Floats, sigma: float, most_panels: int) -> Curves:
    """One over each span from `lo` to `hi`. Its errors count against sigma sqrt(t), or else its `least_noise`.

    A panel is split until its last terms are small enough. So a kink ends up in a narrow one, and a jump between two
    neighbouring floats, and each gets a mark. A change that comes and goes between the first nodes is missed.
    """
    lengths = np.log(hi) - np.log(lo)
    counts = np.ceil(lengths * (4 if 4 * lengths.sum() + len(lo) < _FINE_ROOTS else 1)).clip(1).astype(np.intp)
    if counts.sum() > most_panels and len(lo) > 1:
        raise TooManyPanels
    with np.errstate(all="ignore"):
        roots = _Panels(np.arange(len(lo)), np.arange(len(lo)), lo, hi).split(counts)
    panels = roots = roots._replace(roots=np.arange(len(roots.roots)))
    found, kept, parts = [], 0, 1
    parents, given_up = np.full(len(roots.roots), np.inf), np.zeros(len(roots.roots), bool)
    while len(panels.roots):
        times = panels.begins[:, None] + (panels.ends - panels.begins)[:, None] * chebyshev_points(ORDERS).places
        times[:, -1] = panels.ends
        values, widths = ask(panels.numbers, times), (panels.ends - panels.begins) / panels.ends
        with np.errstate(all="ignore"):
            noise = np.maximum(sigma * np.sqrt(panels.ends), least_noise[panels.numbers])
            terms, errors, is_busy = _fitted(values, panels, noise)
            is_done = errors <= np.minimum(_TOLERANCE / widths, _NARROW_TOLERANCE)
        siblings = errors.reshape(-1, parts)
        is_done |= (errors < _NOISE) & np.repeat(siblings.min(axis=1) > 0.1 * parents, parts)
        is_jump = ~is_done & (panels.ends <= np.nextafter(panels.begins, np.inf))
        terms[is_jump] = 0
        terms[is_jump, :, 0], is_done = values[is_jump, :, 0], is_done | is_jump
        # A kink is in the worst part of the last panel that was split for it, or else in one that only just passed.
        is_worst = (np.arange(parts) == siblings.argmax(axis=1)[:, None]) & is_done.reshape(-1, parts).all(1)[:, None]
        is_kink = (widths < 0.01) & (is_worst.ravel() | (errors > _TOLERANCE)) & (parts > 1)
        is_busy &= ~is_jump
        found.append((panels.taken(is_done), terms[is_done], is_busy[is_done], (is_busy | is_kink | is_jump)[is_done]))
        given_up |= np.bincount(panels.roots[~is_done], minlength=len(given_up)) > _MOST_IN_A_ROOT
        goes_on = ~(is_done | given_up[panels.roots])
        parents, kept = errors[goes_on], kept + len(found[-1][1])
        parts = 8 if len(parents) <= _FEW_PANELS else 2
        if kept // 2 + parts * len(parents) > most_panels and len(lo) > 1:
            raise TooManyPanels
        with np.errstate(all="ignore"):
            panels = panels.taken(goes_on).split(np.full(len(parents), parts))
    return _assembled(found, roots, given_up)


def tangents(times: Floats, values: Floats, rates: Floats) -> Curves:
    """A straight line about each time, from the values and their derivatives, each (time, column)."""
    is_usual = (times > 1e-300) & (times < 1e300)
    halves = np.where(is_usual, times / 2, 0)
    ends = np.where(is_usual, times + halves, np.finfo(float).max)
    panels = np.column_stack([halves, ends, ends])
    terms = np.ascontiguousarray(np.stack([values, rates * halves[:, None]], axis=-1))
    return Curves(np.arange(len(times) + 1, dtype=np.int64), panels, terms, False, np.zeros(len(times), bool))
