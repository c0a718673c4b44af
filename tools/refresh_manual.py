"""Redraw the manual's pictures, and rewrite the output that its pages show.

Usage: refresh_manual.py

The picture of a race is drawn here. Every other picture is saved by the code on the page that shows it.
The page on Bayesian models needs the dependency group `hssm`.
"""

import contextlib
import importlib.util
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from corrdiff import Diffusion

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs/images"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FRAMEWORKS_PAGE = ROOT / "docs/bayesian.md"
# A block of text that directly follows a block of code is that code's output.
BLOCK = re.compile(r"```python\n(?P<code>.*?)```\n(\n```text\n(?P<shown>.*?)```)?", re.DOTALL)
BLUE, ORANGE, GREY = "#1f6fb2", "#d1600f", "#555555"


def run_blocks(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Each block of a page, with what it prints. They share one namespace."""
    names: dict[str, Any] = {"__name__": "manual"}
    for block in BLOCK.finditer(text):
        if "import hssm" in block["code"] and not importlib.util.find_spec("hssm"):
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        yield block, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def refresh(page: Path) -> None:
    text = before = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block, printed in reversed(list(run_blocks(text))):
            if block["shown"] is not None:
                text = text[: block.start("shown")] + printed + text[block.end("shown") :]
        for picture in Path().glob("*.png"):
            if f"images/{picture.name})" in text:
                shutil.copyfile(picture, IMAGES / picture.name)
    plt.close("all")
    if text != before:
        page.write_text(text, encoding="utf-8")


def draw_race() -> None:
    """One simulated trial, chosen so that the two paths leave room for the labels."""
    drift, bound, t0, times = (1.8, 0.3), 1.5, 0.25, np.arange(1, 501) * 0.002
    trials = Diffusion(drift, bound=bound, rho=-0.5).simulate(4000, dt=0.002, t_max=1, record=times, rng=0)
    straying = np.nanmax(np.abs(trials.path - times[:, None] * drift), axis=(1, 2), initial=0)
    suits = (trials.winner == 0) & (np.abs(trials.time - 0.75) < 0.05) & (np.abs(trials.loser) < 0.2)
    chosen = np.argmin(np.where(suits, straying, np.inf))
    end, loser = trials.time[chosen], trials.loser[chosen]
    t = np.r_[0, times[times < end], end]
    path = np.vstack([[0, 0], trials.path[chosen, times < end], trials.position[chosen]])

    figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")

    def span(begin: tuple[float, float], to: tuple[float, float]) -> None:
        ax.annotate("", begin, to, arrowprops={"arrowstyle": "<->", "color": GREY, "shrinkA": 2, "shrinkB": 2})

    ax.axhline(bound, color="black")
    ax.text(0, bound + 0.04, "bound")
    for i, colour in enumerate((BLUE, ORANGE)):
        ax.plot(t, path[:, i], color=colour, linewidth=1.2)
        ax.plot([0, end], [0, drift[i] * end], color=colour, linestyle="--", linewidth=0.9)
        ax.plot(end, path[-1, i], "o", color=colour)
    ax.plot(0, 0, "o", color="black")
    ax.text(-0.02, 0, "start", ha="right", va="center")
    ax.text(end, bound + 0.08, "coordinate 0 is the winner", color=BLUE, ha="center")
    ax.text(end + 0.02, loser - 0.04, "coordinate 1 is the loser", color=ORANGE, va="top")
    ax.text(
        0.02,
        1.15,
        "The dashed lines are the drifts,\nand noise scatters each path\nabout its line.",
        color=GREY,
        va="center",
    )
    span((end, loser + 0.02), (end, bound - 0.02))
    ax.text(
        end + 0.02, (loser + bound) / 2, "the loser's distance\nfrom its bound,\nwhich can set confidence", va="center"
    )
    floor = path.min() - 0.3
    spans = (0, end, 0, "decision time"), (end, end + t0, 0, "non-decision time"), (0, end + t0, 0.3, "response time")
    for begin, to, lower, label in spans:
        span((begin, floor - lower), (to, floor - lower))
        ax.text((begin + to) / 2, floor - lower + 0.05, label, ha="center")
    ax.set(xlim=(-0.1, 1.15), ylim=(floor - 0.45, bound + 0.3), xlabel="time (seconds)", ylabel="evidence")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGES / "race.png")


def main() -> None:
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 130
    draw_race()
    for page in sorted(PAGES, key=lambda page: page == FRAMEWORKS_PAGE):  # last, as JAX starts threads
        refresh(page)


if __name__ == "__main__":
    main()
