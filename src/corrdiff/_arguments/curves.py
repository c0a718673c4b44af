"""Functions of time, read into Chebyshev polynomials on panels. kernels/numerics/curves.pxi evaluates them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .series import chebyshev_points

Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
# From the panels' curves, in rising order, and their times (node, panel), to the values (column, node, panel).
Asker: TypeAlias = Callable[[Indices, Floats], Floats]

ORDERS = 16
REACHES = (1.0, 1e2, 1e26)  # the factors by which spans are widened, in turn. No tail has 1e-13 beyond the last.
_SHARED_REACH = 5.0  # one that is shared begins this much earlier, as a crowd's table looks there
_LEAST_SPAN = 1e-3  # as a share of the time, for the sake of a curve's derivative
_ROUNDING_SLACK = 1 + 1e-12
# Errors, as shares of the noise by that time.
_TOLERANCE = 1e-10
_DROPPED = 1e-12  # the highest terms, where they are below this on all panels
_TAIL = np.array([0.02, 0.1, 1, 1])  # weights of the last terms. The very last two can both vanish on even stairs.
_NARROW_TOLERANCE = 1e-7  # a narrow panel may err by more, in proportion, up to this
_NOISE = 1e-6  # and any by this, if splitting does not help, as with a root that was found roughly
_LIVELY, _BUSY = 0.5, 20  # in detail. A busy panel gets marks, as a rule with few nodes could miss what it holds.
_FEW_PANELS = 64  # these are split into eight, to find a jump in fewer rounds
_FINE_ROOTS = 512  # the first panels are one to an octave, or up to 8 while those of all columns are fewer than this
_MOST_IN_A_ROOT = 256  # panels that fail at once, beyond which their root is given up
_OCTAVE_BITS = 52  # the log of the number of floats in an octave
_NO_ROOTS = 63  # as `root_bits`, where a time's bits say nothing of its panel


class TooManyPanels(Exception):
    """Fewer curves must be read at once."""


class Curves(NamedTuple):
    first_panels: NDArray[np.int64]  # of each curve, and one past the last
    panels: Floats  # each one's beginning, its end, and the first mark from there on
    terms: Floats  # (panel, order, column)
    has_corners: bool  # some mark lies inside a span
    rough: Indices = np.zeros(
        0, np.intp
    )  # the panels that were given up. Each is level, at the least values seen there.
    greatest: Floats = np.zeros((0, 1))  # (rough panel, column)
    is_lively: bool = False  # some curve turns faster than a low power of the time does
    root_bits: int = _NO_ROOTS
    slack: float = _ROUNDING_SLACK  # the factor by which the values at a span's ends hold beyond them

    @property
    def root_offset(self) -> int:
        return int(_offset(1 << self.root_bits))

    @property
    def has_nan(self) -> Flags:
        flags: Flags = np.logical_or.reduceat(np.isnan(self.terms[:, 0]).any(axis=1), self.first_panels[:-1])
        return flags

    def owners(self, panels: Indices) -> Indices:
        return self.first_panels.searchsorted(panels, "right") - 1

    def raised(self, column: int) -> "Curves":
        """With that column at its greatest on the rough panels."""
        terms = self.terms.copy()
        terms[self.rough, 0, column] = self.greatest[:, column]
        return self._replace(terms=terms)

    def column_by_column(self) -> "Curves":
        """Of a single curve: each column as a curve of its own."""
        count, orders, columns = self.terms.shape
        terms = np.ascontiguousarray(self.terms.transpose(2, 0, 1)).reshape(-1, orders, 1)
        first_panels = count * np.arange(columns + 1, dtype=np.int64)
        return self._replace(first_panels=first_panels, panels=np.tile(self.panels, (columns, 1)), terms=terms)

    def corners(self) -> tuple[Indices, Floats]:
        """The marks inside the spans, each with its curve's number."""
        is_corner = self.panels[:, 1] == self.panels[:, 2]
        is_corner[self.first_panels[1:] - 1] = False
        return self.owners(np.flatnonzero(is_corner)), self.panels[is_corner, 1]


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
    def widths(self) -> Floats:
        """As shares of the time."""
        return (self.ends - self.begins) / self.ends

    @property
    def floats(self) -> NDArray[np.int64]:
        """How many each holds."""
        return self.ends.view(np.int64) - self.begins.view(np.int64)


_Found: TypeAlias = tuple[_Panels, Floats, Flags, Flags]  # with their terms, and whether each begins and ends at a mark


def _offset(steps: Any) -> Any:
    """Of every cut, or a kink at a round time could hide on one."""
    return steps // 73


def _roots(lo: Floats, hi: Floats, columns: int) -> tuple[_Panels, int]:
    """The first panels, with the log of how many floats each holds. The last of a span may be a little longer."""
    spans = _Panels(np.arange(len(lo)), np.arange(len(lo)), lo, hi)
    octaves = (spans.floats / 2**_OCTAVE_BITS).sum() + len(lo)
    bits = _OCTAVE_BITS - int(np.clip(np.log2(_FINE_ROOTS / (octaves * columns)), 0, 3))
    counts = np.maximum((spans.floats + (3 << bits - 2)) >> bits, 1)
    return spans.split(counts, np.full(len(lo), 1 << bits))._replace(roots=np.arange(counts.sum())), bits


def _fitted(values: Floats, panels: _Panels, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The terms, the errors, and each panel's detail: about its seventh derivative by log time, over 7!."""
    firsts, widths, eps = values[:, :1], panels.widths, np.finfo(float).eps
    changes, is_finite = values - firsts, np.isfinite(firsts[:, 0])  # so that a constant stays exactly that
    for column in np.flatnonzero(~is_finite.all(axis=1)):
        stays = (values[column] == firsts[column]) | (np.isnan(values[column]) & np.isnan(firsts[column]))
        changes[column][stays] = 0
    terms = chebyshev_points(ORDERS).to_terms @ changes
    terms[:, 0] += firsts[:, 0]
    rises, sizes = np.abs(terms[:, 1]), np.where(is_finite, np.abs(terms[:, 0]), 0)
    is_single = (values[:, 3:7].astype(np.float32) == values[:, 3:7]).all(axis=1)
    rounding = 16 * eps * sizes + is_single * np.minimum(3e-7 * sizes, 3 * _NOISE * noise)  # of the values
    rounding += rises * np.minimum(16 * eps / widths, 0.02)  # and of the times
    errors = np.maximum(_TAIL @ np.abs(terms[:, -4:]) - rounding, 0).max(axis=0) / noise
    # The gap between two columns may be far below the noise.
    gaps, gap_tails = (np.abs(np.diff(part, axis=0)) for part in (terms[:, :2], terms[:, -4:]))
    gap_errors = (_TAIL @ gap_tails - rounding[1:] - rounding[:-1]) / gaps.sum(axis=1)
    errors = np.where(errors < np.inf, np.fmax(errors, np.fmax.reduce(gap_errors, initial=0)), np.inf)
    spans, details = -np.log1p(-widths), np.abs(terms[:, 7:9]).sum(axis=1)
    details -= 10 * rounding + noise * (10 * errors + _DROPPED)
    return terms, errors, (details / np.maximum(noise, rises / spans)).max(axis=0) / (spans / 4) ** 7


def _verdicts(panels: _Panels, errors: Floats, parents: Floats) -> tuple[Flags, Flags, Flags]:
    """Which panels are done, and which of those hold a jump or a kink. They are the parts of some with these errors."""
    siblings, widths = errors.reshape(len(parents), -1), panels.widths
    parts = siblings.shape[1]
    is_noisy = (errors < _NOISE) & np.repeat(siblings.min(axis=1) > 0.1 * parents, parts)
    is_smooth = is_noisy | (errors <= _TOLERANCE / np.maximum(widths, _TOLERANCE / _NARROW_TOLERANCE))
    is_jump = ~is_smooth & (panels.floats <= 1)
    is_done = is_smooth | is_jump
    # A kink is in the worst part of the last panel that was split for it, or else in one that only just passed.
    is_worst = np.ravel(np.arange(parts) == siblings.argmax(axis=1)[:, None])
    is_worst &= np.repeat(np.all(is_done.reshape(-1, parts), axis=1), parts)
    return is_done, is_jump, (widths < 0.01) & (is_worst | (errors > _TOLERANCE)) & (parts > 1) & ~is_noisy


def _assembled(found: list[_Found], roots: _Panels, given_up: Flags, extremes: Floats, orders: int) -> Curves:
    lost, levels = roots.taken(given_up), np.zeros((extremes.shape[1], orders, extremes.shape[2]))
    levels[:, 0] = extremes[0]
    parts = [(*panels, terms[:, :orders], *marks) for panels, terms, *marks in found]
    parts.append((*lost, levels, *np.ones((2, len(lost.roots)), bool)))
    columns = zip(*parts, strict=True)
    numbers, owners, begins, ends, terms, begins_at_mark, is_marked = (np.concatenate(part, -1) for part in columns)
    is_lost = np.arange(len(owners)) >= len(owners) - len(lost.roots)
    order = np.flatnonzero(is_lost | ((begins < ends) & ~given_up[owners]))
    if len(found) > 1:
        order = order[np.lexsort((begins[order], owners[order]))]
    first_panels = np.r_[0, np.cumsum(np.bincount(numbers[order]))].astype(np.int64)
    is_marked, ends = is_marked[order] | np.roll(begins_at_mark[order], -1), ends[order]
    is_marked[first_panels[1:] - 1] = True
    marks = np.minimum.accumulate(np.where(is_marked, np.arange(len(ends)), len(ends))[::-1])[::-1]
    panels, has_corners = np.column_stack([begins[order], ends, ends[marks]]), is_marked.sum() >= len(first_panels)
    terms = np.ascontiguousarray(terms.take(order, axis=2).T)
    return Curves(first_panels, panels, terms, bool(has_corners), np.flatnonzero(is_lost[order]), extremes[1].T)


def read_curves(
    ask: Asker, lo: Floats, hi: Floats, least_noise: Floats, sigma: float, most_panels: int, columns: int = 2
) -> Curves:
    """One over each span from `lo` to `hi`. Its errors count against sigma sqrt(t), or else its `least_noise`.

    A panel is split until its last terms are small enough. So a kink ends up in a narrow one, and a jump between two
    neighbouring floats, and each gets a mark. A change that comes and goes between the first nodes is missed.
    """
    if np.sum(np.log2(hi) - np.log2(lo) + 1) > most_panels and len(lo) > 1:
        raise TooManyPanels
    roots, root_bits = _roots(lo, hi, max(columns, 2))
    panels = roots
    found: list[_Found] = []
    kept, orders, is_lively = 0, 2, False
    parents, given_up = np.full(len(roots.roots), np.inf), np.zeros(len(roots.roots), bool)
    while len(panels.roots):
        times = panels.begins + (panels.ends - panels.begins) * chebyshev_points(ORDERS).places[:, None]
        times[-1] = panels.ends
        values = ask(panels.numbers, times)
        with np.errstate(all="ignore"):
            noise = np.maximum(sigma * np.sqrt(panels.ends), least_noise[panels.numbers])
            terms, errors, details = _fitted(values, panels, noise)
        if not found:
            extremes = np.array([values[:, 0]] * 2)  # of each root, in case it is given up
        is_done, is_jump, is_kink = _verdicts(panels, errors, parents)
        terms[:, 1:, is_jump], terms[:, 0, is_jump] = 0, values[:, 0, is_jump]
        is_busy, is_lively = (details > _BUSY) & ~is_jump, is_lively or bool(np.any(details[is_done] > _LIVELY))
        terms = terms.compress(is_done, axis=2)
        is_needed = (np.abs(terms) > _DROPPED * noise[is_done]).any(axis=(0, 2))
        orders = max([orders, *np.flatnonzero(is_needed) + 1])
        is_apart = (is_busy | is_kink)[is_done]  # with a mark at each end, or a kink could hide between mark and node
        found.append((panels.taken(is_done), terms, is_apart, is_apart | is_jump[is_done]))
        if is_done.all():
            break
        with np.errstate(invalid="ignore"):
            np.minimum.at(extremes[0].T, panels.roots[~is_done], values[..., ~is_done].min(axis=1).T)
            np.maximum.at(extremes[1].T, panels.roots[~is_done], values[..., ~is_done].max(axis=1).T)
        given_up |= np.bincount(panels.roots[~is_done], minlength=len(given_up)) > _MOST_IN_A_ROOT
        goes_on = ~(is_done | given_up[panels.roots])
        parents, kept = errors[goes_on], kept + terms.shape[2]
        parts = 8 if len(parents) <= _FEW_PANELS else 2
        if kept // 2 + parts * len(parents) > most_panels and len(lo) > 1:
            raise TooManyPanels
        panels = panels.taken(goes_on)
        panels = panels.split(np.full(len(parents), parts), np.maximum(panels.floats // parts, 1))
    curves = _assembled(found, roots, given_up, extremes[..., given_up], orders)
    return curves._replace(root_bits=root_bits, is_lively=is_lively)


def widened(first: Any, last: Any, lo: Any, hi: Any, reach: float, is_shared: bool) -> tuple[Floats, Floats]:
    """A span, from the times that are possible and those that are likely."""
    with np.errstate(over="ignore", under="ignore"):
        ends = np.minimum(hi * reach, last).clip(1e-300, 1e300)
        begins = np.maximum(lo / max(reach, _SHARED_REACH * is_shared), first).clip(1e-300)
        return np.minimum(begins, ends * (1 - _LEAST_SPAN)), ends


def tangents(times: Floats, values: Floats, rates: Floats) -> Curves:
    """A straight line about each time, from the values and their derivatives, each (time, column)."""
    is_usual = (times > 1e-300) & (times < 1e300)
    halves = np.where(is_usual, times / 2, 0)
    ends = np.where(is_usual, times + halves, np.finfo(float).max)
    panels = np.column_stack([halves, ends, ends])
    terms = np.ascontiguousarray(np.stack([values, rates * halves[:, None]], axis=1))
    return Curves(np.arange(len(times) + 1, dtype=np.int64), panels, terms, False)


def joined(parts: Sequence[Curves]) -> Curves:
    """Curves of one column, numbered one part after another."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *(len(part.panels) for part in parts)], dtype=np.int64)
    terms = np.zeros((firsts[-1], max(part.terms.shape[1] for part in parts), 1))
    for first, part in zip(firsts, parts, strict=False):
        terms[first : first + len(part.panels), : part.terms.shape[1]] = part.terms
    numbers = [first + part.first_panels[:-1] for first, part in zip(firsts, parts, strict=False)]
    bits = {part.root_bits for part in parts}
    return Curves(
        np.concatenate([*numbers, firsts[-1:]]),
        np.concatenate([part.panels for part in parts]),
        terms,
        any(part.has_corners for part in parts),
        is_lively=any(part.is_lively for part in parts),
        root_bits=bits.pop() if len(bits) == 1 else _NO_ROOTS,
        slack=max(part.slack for part in parts),
    )
