"""Tables in the manual. Each stands between the comments `<!-- name -->` and `<!-- end -->`."""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def rounded(value: float) -> str:
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def rewrite(name: str, blocks: dict[str, str]) -> None:
    page = DOCS / name
    text = page.read_text(encoding="utf-8")
    for label, block in blocks.items():
        place = re.search(f"<!-- {label} -->(.*?)<!-- end -->", text, re.DOTALL)
        if not place:
            sys.exit(f"{page} has no place for the table {label!r}")
        text = f"{text[: place.start(1)]}\n\n{block}\n\n{text[place.end(1) :]}"
    page.write_text(text, encoding="utf-8")
