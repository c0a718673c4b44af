"""Print the oldest versions that pyproject.toml allows, for pip. Python 3.11 holds JAX and PyMC at theirs."""

import tomllib
from pathlib import Path


def main() -> None:
    settings = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())
    project, extras = settings["project"], settings["project"]["optional-dependencies"]
    needs = settings["build-system"]["requires"] + project["dependencies"] + extras["plot"] + extras["progress"]
    print(*sorted({need.replace(">=", "==") for need in needs}), "pyparsing<3.3")  # later ones warn of old Matplotlib


if __name__ == "__main__":
    main()
