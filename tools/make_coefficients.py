"""Write the kernels' polynomial coefficients and quadrature rules to kernels/simd/coefficients.h."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
TARGET = Path(__file__).parents[1] / "src/corrdiff/kernels/simd/coefficients.h"
PANEL_NODES = 40
DISC_SCALE, DISC_TERMS = 7.5, 38
Function = Callable[[mp.mpf], mp.mpf]


def polynomial(f: Function, lo: float, hi: float, count: int) -> list[mp.mpf]:
    """Chebyshev interpolant, lowest power first."""
    return mp.chebyfit(f, [lo, hi], count)[::-1]


def mills_rational(degree: int, for_deficit: bool) -> tuple[list[mp.mpf], list[mp.mpf]]:
    """N and P with Mills ratio 1 / (x + N/P) on x >= 0, by reweighted linear least squares.

    The fit is of the ratio's relative error, or if `for_deficit` of that of N/P. P's last coefficient is 1.
    """
    xs = [4 * mp.tan(mp.pi * (i + 0.5) / 400) ** 2 for i in range(200)]
    ys = [mp.npdf(x) / mp.ncdf(-x) - x for x in xs]
    sizes = [y if for_deficit else x + y for x, y in zip(xs, ys, strict=True)]
    bottom = [mp.binomial(degree, j) * 4 ** (degree - j) for j in range(degree + 1)]
    for _ in range(6):
        scales = [size * mp.polyval(bottom[::-1], x) for x, size in zip(xs, sizes, strict=True)]
        rows = [
            [x**j / s for j in range(degree)] + [-y * x**j / s for j in range(degree + 1)]
            for x, y, s in zip(xs, ys, scales, strict=True)
        ]
        solution = list(mp.qr_solve(mp.matrix([row[:-1] for row in rows]), mp.matrix([-row[-1] for row in rows]))[0])
        top, bottom = solution[:degree], [*solution[degree:], mp.mpf(1)]
    worst = max(abs(mp.fdot(row, top + bottom)) for row in rows)
    if worst > (3e-16 if for_deficit else 2e-17) or min(top + bottom) <= 0:
        raise RuntimeError(f"the Mills ratio fit is unfit for Horner's rule: error {mp.nstr(worst, 3)}")
    return top, bottom


def mills_on_disc(points: int = 256) -> list[mp.mpf]:
    """The Taylor series of p in M(z) = (1 + p(Z) / (L + z)) / (L + z), where Z = (L - z) / (L + z)."""
    places = [mp.expjpi(mp.mpf(2 * j + 1) / points) for j in range(points)]
    values = []
    for place in places:
        z = DISC_SCALE * (1 - place) / (1 + place)
        ratio = mp.sqrt(mp.pi / 2) * mp.exp(z * z / 2) * mp.erfc(z / mp.sqrt(2))
        values.append((ratio * (DISC_SCALE + z) - 1) * (DISC_SCALE + z))
    return [mp.re(mp.fdot(values, [place**-k for place in places])) / points for k in range(DISC_TERMS)]


def gauss(count: int, kind: str, *shape: int) -> tuple[list[mp.mpf], list[mp.mpf]]:
    nodes, weights = mp.mp.gauss_quadrature(count, kind, *shape)
    return list(nodes), list(weights)


def lobatto(count: int) -> tuple[list[mp.mpf], list[mp.mpf]]:
    nodes = [mp.mpf(-1), *gauss(count - 2, "jacobi", 1, 1)[0], mp.mpf(1)]
    return nodes, [2 / (count * (count - 1) * mp.legendre(count - 1, x) ** 2) for x in nodes]


def tables() -> list[tuple[str, str, Sequence[mp.mpf]]]:
    half_ln2, root = mp.log(2) / 2, mp.sqrt
    top, bottom = mills_rational(10, for_deficit=False)
    deficit_top, deficit_bottom = mills_rational(11, for_deficit=True)
    nodes, weights = lobatto(PANEL_NODES)
    degrees = (PANEL_NODES - 10, PANEL_NODES - 9, PANEL_NODES - 3, PANEL_NODES - 2)
    spectrum = [(n + 0.5) * w * mp.legendre(n, x) for n in degrees for x, w in zip(nodes, weights, strict=True)]
    legendre = [gauss(count, "legendre") for count in (6, 12, 20)]
    laguerre = gauss(20, "laguerre")
    scales = [mp.mpf(32 / (23 + j) if j < 9 else 16 / (7 + j)) for j in range(16)]  # as they round
    return [
        ("EXP_TAIL", "(exp(r) - 1 - r) / r^2, |r| <= log(2)/2",
         polynomial(lambda r: mp.hyp1f1(1, 3, r) / 2, -half_ln2, half_ln2, 11)),
        ("SIXTEENTHS", "2^(j/16)", [mp.mpf(2) ** (mp.mpf(j) / 16) for j in range(16)]),
        ("SHORT_EXP_TAIL", "(exp(r) - 1) / r, |r| <= log(2)/32",
         polynomial(lambda r: mp.hyp1f1(1, 2, r), -half_ln2 / 16, half_ln2 / 16, 6)),
        ("LOG_TAIL", "(2 atanh(s)/s - 2) / s^2 in s^2, |s| <= 3 - sqrt(8)",
         polynomial(lambda y: (2 * mp.atanh(root(y)) / root(y) - 2) / y, 0, (3 - root(8)) ** 2, 7)),
        ("LOG_SCALES", "1 / the middle of each sixteenth of the floats from 45/64 to 45/32", scales),
        ("LOG_STEPS", "minus their logs", [-mp.log(scale) for scale in scales]),
        ("SHORT_LOG_TAIL", "(log(1 + r) - r) / r^2, |r| <= 1/32",
         polynomial(lambda r: -mp.hyp2f1(1, 2, 3, -r) / 2, -1 / 32, 1 / 32, 8)),
        ("SIN_TAIL", "(sin(x)/x - 1) / x^2 in x^2, |x| <= pi/2",
         polynomial(lambda y: (mp.sinc(root(y)) - 1) / y, 0, mp.pi**2 / 4, 8)),
        ("COS_TAIL", "(cos(x) - 1) / x^2 in x^2, |x| <= pi/2",
         polynomial(lambda y: (mp.cos(root(y)) - 1) / y, 0, mp.pi**2 / 4, 8)),
        ("ATAN_TAIL", "(atan(x)/x - 1) / x^2 in x^2, |x| <= tan(pi/8)",
         polynomial(lambda y: (mp.atan(root(y)) / root(y) - 1) / y, 0, mp.tan(mp.pi / 8) ** 2, 11)),
        ("MILLS_TOP", "N in Q(x)/phi(x) = 1 / (x + N/P), x >= 0", top),
        ("MILLS_BOTTOM", "P in the same", bottom),
        ("DEFICIT_TOP", "N again, where N/P itself must be accurate", deficit_top),
        ("DEFICIT_BOTTOM", "its P", deficit_bottom),
        ("MILLS_ON_DISC", f"the complex Mills ratio's polynomial, for L = {DISC_SCALE}", mills_on_disc()),
        ("OWEN_SERIES", "1 / (1 + y) on [0, 1], coefficient n divided by (2n + 1)!!",
         [c / mp.fac2(2 * n + 1) for n, c in enumerate(polynomial(lambda y: 1 / (1 + y), 0, 1, 21))]),
        ("ODD_FACTORIALS", "(2n - 1)!!", [mp.fac2(2 * n - 1) for n in range(21)]),
        ("LAGUERRE_NODES", "Gauss-Laguerre, 20 nodes, without the three of weight below 1e-17", laguerre[0][:17]),
        ("LAGUERRE_WEIGHTS", "their weights", laguerre[1][:17]),
        ("LEGENDRE_NODES", "Gauss-Legendre on [0, 1]: 6 nodes, then 12, then 20",
         [(1 + x) / 2 for rule in legendre for x in rule[0]]),
        ("LEGENDRE_WEIGHTS", "their weights", [w / 2 for rule in legendre for w in rule[1]]),
        ("PANEL_NODES", "Gauss-Lobatto on [0, 1]", [(1 + x) / 2 for x in nodes]),
        ("PANEL_WEIGHTS", "their weights", [w / 2 for w in weights]),
        ("PANEL_SPECTRUM", f"rules for the Legendre coefficients of degrees {degrees}", spectrum),
    ]  # fmt: skip


def main() -> None:
    parts = ["/* Written by tools/make_coefficients.py. Polynomials have their lowest power first. */"]
    for name, meaning, values in tables():
        numbers = textwrap.indent(textwrap.fill(", ".join(repr(float(v)) for v in values), 104), "    ")
        parts.append(f"/* {meaning} */\nstatic const double {name}[{len(values)}] = {{\n{numbers}\n}};")
    TARGET.write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main()
