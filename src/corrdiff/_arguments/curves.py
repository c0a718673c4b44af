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
_DROPPED = 1e-12  # the highest terms, where they are below this on all panels
_NARROW_TOLERANCE = 1e-7  # a narrow panel may err by more, in proportion, up to this
_NOISE = 1e-6  # and any by this, if splitting does not help, as with float32
_FEW_PANELS = 64  # these are split into eight, to find a jump in fewer rounds
_FINE_ROOTS = 256  # the first panels are one to an octave, or up to 8 while they are fewer than this
_MOST_IN_A_ROOT = 512  # panels that fail at once, beyond which their root is given up
_OCTAVE_BITS = 52  # the log of the number of floats in an octave


class TooManyPanels(Exception):
    """Fewer curves must be read at once."""


class Curves(NamedTuple):
    first_panels: NDArray[np.int64]  # of each curve, and one past the last
    panels: Floats  # each one's beginning, its end, and the first mark from there on
    terms: Floats  # (panel, order, column)
    has_corners: bool  # some mark lies inside a span
    is_rough: Flags  # for each curve: a part was given up, and is NaN
    root_bits: int = _OCTAVE_BITS
    slack: float = _ROUNDING_SLACK  # the factor by which the values at a span's ends hold beyond them

    @property
    def root_offset(self) -> int:
        return int(_offset(1 << self.root_bits))

    @property
    def has_nan(self) -> Flags:
        flags: Flags = np.logical_or.reduceat(np.isnan(self.terms[:, 0]).any(axis=1), self.first_panels[:-1])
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

    def split(self, counts: Indices, steps: NDArray[np.int64]) -> "_Panels":
        """At offsets past multiples of the steps. Those count floats, so the parts are about equal in log time."""
        owners = np.repeat(np.arange(len(counts)), counts)
        numbers, roots, begins, ends = self.taken(owners)
        places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        cuts = begins.view(np.int64) + places * steps[owners] + (places > 0) * _offset(steps)[owners]
        begins = np.minimum(cuts.view(np.float64), ends)
        return _Panels(numbers, roots, begins, np.where(places + 1 < counts[owners], np.roll(begins, -1), ends))

    @property
    def floats(self) -> NDArray[np.int64]:
        """How many each holds."""
        return self.ends.view(np.int64) - self.begins.view(np.int64)


def _offset(steps: Any) -> Any:
    """Of every cut, or a kink at a round time could hide on one."""
    return steps // 73


def _roots(lo: Floats, hi: Floats) -> tuple[_Panels, int]:
    """The first panels, with the log of how many floats each holds. The last of a span may be a little longer."""
    spans = _Panels(np.arange(len(lo)), np.arange(len(lo)), lo, hi)
    octaves = (spans.floats / 2**_OCTAVE_BITS).sum() + len(lo)
    bits = _OCTAVE_BITS - int(np.clip(np.log2(_FINE_ROOTS / octaves), 0, 3))
    counts = np.maximum((spans.floats + (3 << bits - 2)) >> bits, 1)
    return spans.split(counts, np.full(len(lo), 1 << bits))._replace(roots=np.arange(counts.sum())), bits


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


def _assembled(found: list[tuple[_Panels, Floats, Flags, Flags]], roots: _Panels, given_up: Flags, orders: int) -> Curves:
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
    terms = np.ascontiguousarray(terms[order, :, :orders].swapaxes(1, 2))
    return Curves(first_panels, panels, terms, bool(is_marked.sum() > count), is_rough)


def read_curves(ask: Asker, lo: Floats, hi: Floats, least_noise: Floats, sigma: float, most_panels: int) -> Curves:
    """One over each span from `lo` to `hi`. Its errors count against sigma sqrt(t), or else its `least_noise`.

    A panel is split until its last terms are small enough. So a kink ends up in a narrow one, and a jump between two
    neighbouring floats, and each gets a mark. A change that comes and goes between the first nodes is missed.
    """
    if np.sum(np.log2(hi) - np.log2(lo) + 1) > most_panels and len(lo) > 1:
        raise TooManyPanels
    roots, root_bits = _roots(lo, hi)
    panels = roots
    found, kept, parts, orders = [], 0, 1, 2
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
        is_jump = ~is_done & (panels.floats <= 1)
        terms[is_jump] = 0
        terms[is_jump, :, 0], is_done = values[is_jump, :, 0], is_done | is_jump
        # A kink is in the worst part of the last panel that was split for it, or else in one that only just passed.
        is_worst = (np.arange(parts) == siblings.argmax(axis=1)[:, None]) & is_done.reshape(-1, parts).all(1)[:, None]
        is_kink = (widths < 0.01) & (is_worst.ravel() | (errors > _TOLERANCE)) & (parts > 1)
        is_busy &= ~is_jump
        is_needed = (np.abs(terms[is_done]) > _DROPPED * noise[is_done, None, None]).any(axis=(0, 1))
        orders = max([orders, *np.flatnonzero(is_needed) + 1])
        found.append((panels.taken(is_done), terms[is_done], is_busy[is_done], (is_busy | is_kink | is_jump)[is_done]))
        given_up |= np.bincount(panels.roots[~is_done], minlength=len(given_up)) > _MOST_IN_A_ROOT
        goes_on = ~(is_done | given_up[panels.roots])
        parents, kept = errors[goes_on], kept + len(found[-1][1])
        parts = 8 if len(parents) <= _FEW_PANELS else 2
        if kept // 2 + parts * len(parents) > most_panels and len(lo) > 1:
            raise TooManyPanels
        panels = panels.taken(goes_on)
        if len(parents):
            panels = panels.split(np.full(len(parents), parts), np.maximum(panels.floats // parts, 1))
    return _assembled(found, roots, given_up, orders)._replace(root_bits=root_bits)


def tangents(times: Floats, values: Floats, rates: Floats) -> Curves:
    """A straight line about each time, from the values and their derivatives, each (time, column)."""
    is_usual = (times > 1e-300) & (times < 1e300)
    halves = np.where(is_usual, times / 2, 0)
    ends = np.where(is_usual, times + halves, np.finfo(float).max)
    panels = np.column_stack([halves, ends, ends])
    terms = np.ascontiguousarray(np.stack([values, rates * halves[:, None]], axis=1))
    return Curves(np.arange(len(times) + 1, dtype=np.int64), panels, terms, False, np.zeros(len(times), bool))
