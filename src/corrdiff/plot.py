"""Pictures of a `Diffusion` and of a `Fit`. They need matplotlib: ``pip install "corrdiff[plot]"``."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments.arrays import Floats
from ._fitting.fits import Fits
from ._fitting.result import Fit
from ._process.diffusion import Diffusion
from ._process.trials import Trials
from ._runtime.signatures import show_without_types

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.lines import Line2D

    from ._fitting import picture
except ImportError as error:
    raise ImportError('corrdiff.plot needs matplotlib: pip install "corrdiff[plot]"', name="matplotlib") from error

__all__ = ["density", "exit_times", "fit", "images", "survival"]

_POINTS = 400  # along a curve, or a side of a density
# White at zero, so that the edge of the grid does not show.
_SHADES = LinearSegmentedColormap.from_list("corrdiff", ["white", "#9cc7e4", "#2f7fbc", "#0b3068"])


def density(p: Diffusion, t: float, *, ax: Axes | None = None) -> Axes:
    """Draw the density of the paths not yet absorbed, with the bounds, the start and the drift's direction.

    Parameters
    ----------
    p : Diffusion
        One parameter set of two coordinates, with rho strictly between -1 and 1.
    t : float
        A positive time.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure, by default.

    Returns
    -------
    matplotlib.axes.Axes
        Coordinate 0 runs across and coordinate 1 up. The density is ``ax.images[-1]``, for a colour bar.

    Raises
    ------
    ValueError
        If `p` is a batch, rho is -1 or 1, or there is no density to draw at `t`.

    Examples
    --------
    >>> from corrdiff import Diffusion, plot
    >>> ax = plot.density(Diffusion((1, 2), start=-1.5, k=3), 0.5)
    >>> bar = ax.figure.colorbar(ax.images[-1], label="density")
    >>> ax.get_title()
    't = 0.5'
    """
    _check_single(p)
    _check_planar(p, "density")
    t = _positive_time(t, "t")
    edges = np.stack([np.linspace(*_support(p, t, axis), _POINTS + 1) for axis in (0, 1)], axis=-1)
    centres = (edges[1:] + edges[:-1]) / 2
    values = p.pdf_grid(centres[:, 0], centres[:, 1], t)
    if not values.max() > 0:
        raise ValueError(f"the density underflows everywhere at t = {t!r}; draw an earlier time")

    ax = _axes(ax)
    (left, bottom), (right, top) = edges[0], edges[-1]
    ax.imshow(values.T, origin="lower", extent=(left, right, bottom, top), aspect="auto", cmap=_SHADES, vmin=0)
    size = _draw_plane(ax, p, edges)
    ax.plot(*p.start, "D", color="tab:red", markeredgecolor="white", label="start", zorder=4)
    if p.drift.any():
        # A fixed share of the picture: drift * t would often end far past the bounds.
        tip = p.start + 0.18 * p.drift / math.hypot(*(p.drift / size))
        arrow = {"arrowstyle": "-|>", "color": "tab:red", "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(tip), tuple(p.start), arrowprops=arrow, annotation_clip=False)
    ax.set_title(f"t = {t:g}")
    return ax


def images(p: Diffusion, *, ax: Axes | None = None) -> Axes:
    """Draw the sources of `Diffusion.images` on their ellipse, with the bounds.

    Parameters
    ----------
    p : Diffusion
        One parameter set, with a finite `k` of at least 2.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure, by default.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If `p` is a batch, has no finite set of images, or has them on a line (k = 1).

    Examples
    --------
    >>> from corrdiff import Diffusion, plot
    >>> ax = plot.images(Diffusion((2, 1), start=(-1, -2), k=5))
    >>> ax.get_legend_handles_labels()[1]
    ['start', 'even (+)', 'odd (-)']
    """
    _check_single(p)
    _check_planar(p, "ellipse of images")
    sources = p.images().sources
    # Whitened, the ellipse is the circle about the corner that passes through the start.
    root = p.sigma[:, None] * np.array([[1, 0], [p.rho, math.sqrt(1 - p.rho**2)]])
    radius = math.hypot(*np.linalg.solve(root, p.start - p.bound))
    angle = np.linspace(0, 2 * math.pi, _POINTS)
    ellipse = p.bound + radius * np.stack([np.cos(angle), np.sin(angle)], axis=-1) @ root.T

    ax = _axes(ax)
    ax.plot(*ellipse.T, color="0.6", linewidth=1, label="_ellipse")
    _draw_plane(ax, p, ellipse, margin=0.08)
    ax.plot(*p.start, "D", color="tab:red", markersize=8, markeredgecolor="black", label="start", zorder=4)
    ax.plot(*sources[0::2].T, "o", color="tab:red", label="even (+)")
    ax.plot(*sources[1::2].T, "s", color="tab:blue", label="odd (-)")
    # The legend gets a strip of its own, where its markers cannot be taken for sources.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))
    ax.legend(loc="upper center", ncols=3, fontsize="small", framealpha=1, columnspacing=0.8, handletextpad=0.1)
    return ax


def exit_times(
    p: Diffusion, trials: Trials | None = None, *, ax: Axes | None = None, t_max: float | None = None
) -> Axes:
    """Draw each winner's exit-time density, over a histogram of its trials.

    The area under a curve is that winner's probability. The histograms are on the same scale: their counts
    are divided by the number of all trials, censored ones included.

    Parameters
    ----------
    p : Diffusion
        One parameter set.
    trials : Trials, optional
        From `simulate` or `sample`, for one parameter set, which need not be `p`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure, by default.
    t_max : float, optional
        The last time shown. By default it covers 99.5% of the exits, or less of a very long tail.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If `p` or `trials` is a batch, or `t_max` is not positive and finite.

    Examples
    --------
    >>> from corrdiff import Diffusion, plot
    >>> p = Diffusion((2, 1), bound=1.5, k=3)
    >>> plot.exit_times(p, p.sample(10_000, rng=0)).get_legend_handles_labels()[1]
    ['winner 0', 'winner 1']
    """
    _check_single(p, trials)
    t = _times(p, t_max)
    ax = _axes(ax)
    for winner in range(p.dim):
        (curve,) = ax.plot(t, p.exit_pdf(t, winner), label=f"winner {winner}")
        if trials is not None:
            bins = int(np.clip(2 * np.cbrt(np.count_nonzero(trials.time < t[-1])), 10, 80))
            edges = np.linspace(0, min(t[-1], _watched_until(trials)), bins + 1)
            counts, _ = np.histogram(trials.time[trials.winner == winner], edges)
            ax.stairs(counts / (len(trials) * np.diff(edges)), edges, fill=True, color=curve.get_color(), alpha=0.3)
    ax.set(xlim=(0, t[-1]), xlabel="time", ylabel="density of exits")
    ax.legend(frameon=False)
    return ax


def survival(p: Diffusion, trials: Trials | None = None, *, ax: Axes | None = None, t_max: float | None = None) -> Axes:
    """Draw the probability of no exit yet against time, over the share of trials still running.

    Parameters
    ----------
    p : Diffusion
        One parameter set.
    trials : Trials, optional
        From `simulate` or `sample`, for one parameter set. Their curve ends where they were censored.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure, by default.
    t_max : float, optional
        The last time shown. By default it covers 99.5% of the exits, or less of a very long tail.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If `p` or `trials` is a batch, or `t_max` is not positive and finite.

    Examples
    --------
    >>> from corrdiff import Diffusion, plot
    >>> p = Diffusion((2, 1), start=-1.5, k=3)
    >>> plot.survival(p, p.simulate(1000, rng=0), t_max=2).get_legend_handles_labels()[1]
    ['exact', 'trials']
    """
    _check_single(p, trials)
    t = _times(p, t_max)
    ax = _axes(ax)
    (curve,) = ax.plot(t, p.survival(t), label="exact")
    if trials is not None:
        seen = np.linspace(0, min(t[-1], _watched_until(trials)), _POINTS)
        running = 1 - np.searchsorted(np.sort(trials.time[~trials.censored]), seen, side="right") / len(trials)
        ax.plot(seen, running, color=curve.get_color(), linewidth=6, alpha=0.3, solid_capstyle="butt", label="trials")
        ax.legend(frameon=False)
    ax.set(xlim=(0, t[-1]), ylim=(0, 1.03), xlabel="time", ylabel="survival")
    return ax


def fit(
    found: Fit | Fits, by: str | Sequence[str] | None = None, *, panels: Sequence[str] | None = None
) -> NDArray[Any]:
    """Draw choices, mean times, quantiles of the times and any ratings, with the data as points and the model as lines.

    The lines come from half a million trials that are drawn from the fitted model for the table's own rows. A
    response's times are left out where it was given fewer than 5 times, and its quantiles below 20.

    Parameters
    ----------
    found : Fit or Fits
        The trials of all groups are pooled, unless `by` names their column.
    by : str or list of str, optional
        The column along which to draw, and any others that make a line for each of their levels. Each must be a
        condition, which was set before each trial. The default is the first such on which the model depends.
        Numbers with more than 16 values are put into 8 bins, or for lines those with more than 6 into 4.
    panels : sequence of str, optional
        By default these are ``"choice"``, ``"mean"``, ``"quantiles"`` and, if there are ratings, ``"rating"``.
        Two more have time as their axis, and show the commonest response. ``"accuracy"`` is its share in each fifth
        of a level's trials, from fast to slow. ``"delta"`` is its quantiles at each level less those at the first.

    Returns
    -------
    ndarray of Axes
        Those of a new figure: one for each panel, but one for each response's quantiles.

    Raises
    ------
    ValueError
        If `by` gives away a fitted outcome: the response, its time, its rating, or whether there was one. Other
        outcomes, such as accuracy beside a response that is a side, cannot be recognised, and must be avoided.

    Examples
    --------
    >>> import corrdiff.plot
    >>> trials = corrdiff.Diffusion((1, -1), bound=1, rho=-1).sample(500, t0=0.3, rng=0)
    >>> data = {"rt": trials.time, "winner": trials.winner}
    >>> found = corrdiff.fit(lambda v: dict(drift=(v, -v), bound=1, rho=-1), data, dict(v=(-5, 5), t0=(0, 1)))
    >>> corrdiff.plot.fit(found).shape
    (4,)
    """
    if not isinstance(found, Fit | Fits):
        raise TypeError(f"found must be the Fit or Fits that corrdiff.fit returns, not {type(found).__name__}")
    return picture.draw([found] if isinstance(found, Fit) else list(found.values()), by, panels)


def _axes(ax: Axes | None) -> Axes:
    return plt.figure(layout="constrained").add_subplot() if ax is None else ax


def _check_single(p: Diffusion, trials: Trials | None = None) -> None:
    if not isinstance(p, Diffusion):
        raise TypeError(f"p must be a Diffusion, not {type(p).__name__}")
    if p.batch_shape:
        raise ValueError(f"p has batch_shape {p.batch_shape}, but a picture shows one parameter set; draw each in turn")
    if trials is None:
        return
    if not isinstance(trials, Trials):
        raise TypeError(f"trials must be the Trials from simulate or sample, not {type(trials).__name__}")
    if trials.time.ndim != 1 or len(trials) == 0:
        raise ValueError(f"trials has shape {trials.time.shape}, but it must be (n,): n > 0 draws of one parameter set")


def _check_planar(p: Diffusion, what: str) -> None:
    p._model.require_pair(f"a picture of the {what}")
    if abs(p.rho) == 1:
        raise ValueError(f"at rho = {p.rho:+g} the paths lie on a line, so there is no {what}; draw p.marginal_pdf")


def _positive_time(t: float, name: str) -> float:
    if np.ndim(t) != 0 or not 0 < t < math.inf:
        raise ValueError(f"{name} is {t!r}, but it must be one positive, finite time")
    return float(t)


def _times(p: Diffusion, t_max: float | None) -> Floats:
    if t_max is None:
        median, late = np.asarray(p.exit_quantile([0.5, 0.995]))
        # With little drift the tail is a power law, and showing it all would squeeze the peak out of sight.
        t_max = min(late, 8 * median)
    return np.linspace(0, _positive_time(t_max, "t_max"), _POINTS)


def _watched_until(trials: Trials) -> float:
    return float(trials.time[trials.censored].min(initial=math.inf))


def _support(p: Diffusion, t: float, axis: int) -> tuple[float, float]:
    """The range of one coordinate over which its marginal density is visible."""
    inward = np.sign(p.start - p.bound)
    room, moved = np.abs(p.bound - p.start) / p.sigma, inward * p.drift * t / p.sigma
    # A bound that holds back one coordinate shifts the other too, by at most as much.
    reach = 6 * math.sqrt(t) + np.maximum(-room - moved, 0).sum()
    lo, hi = max(moved[axis] - reach, -room[axis]), max(moved[axis], -room[axis]) + reach
    for _ in range(2):  # the second pass resolves a density pressed against its bound
        offset = np.linspace(lo, hi, _POINTS)
        x = p.start[axis] + inward[axis] * p.sigma[axis] * offset
        logs = np.asarray(p.marginal_pdf(x, t, axis, log=True))
        visible = np.flatnonzero(logs >= logs.max() - 6)
        ends = [max(visible[0] - 1, 0), min(visible[-1] + 1, _POINTS - 1)]
        lo, hi = offset[ends]
    return x[ends].min(), x[ends].max()


def _draw_plane(ax: Axes, p: Diffusion, points: Floats, margin: float = 0.04) -> Floats:
    """Frame the points, the start and the corner, and draw the bounds. Returns the frame's size."""
    shown, inward = np.vstack([points, p.start]), np.sign(p.start - p.bound)
    far = 100 * np.ptp(shown, axis=0)  # a bound beyond this would leave nothing else to see
    is_near = np.abs(p.bound - p.start) < far
    shown = np.vstack([shown, np.where(is_near, p.bound, p.start)])
    pad = margin * np.ptp(shown, axis=0)
    lo, hi = shown.min(axis=0) - pad, shown.max(axis=0) + pad
    size: Floats = hi - lo
    # The bounds run far past the frame, in case the caller widens it; add_artist keeps them out of autoscaling.
    (x, y), (far_x, far_y) = np.where(is_near, p.bound, p.start - far * inward), p.start + 100 * size * inward
    ax.add_artist(Line2D([far_x, x, x], [y, y, far_y], color="black", linewidth=2, label="_bounds"))
    ax.set(xlim=(lo[0], hi[0]), ylim=(lo[1], hi[1]), xlabel="coordinate 0", ylabel="coordinate 1")
    return size


show_without_types(density, exit_times, fit, images, survival)
