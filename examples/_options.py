"""The command line that every example shares."""

import argparse
from pathlib import Path


def parse(script: str, description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="do less work, to finish in a few seconds")
    parser.add_argument(
        "--out", metavar="FILE", default=f"{Path(script).stem}.png", help="the figure's file (default: %(default)s)"
    )
    return parser.parse_args()
