"""Prints what pyproject.toml requires: python -m tools.requirements EXTRA,EXTRA | --lowest

With this, pip adds extras without building the package again. `--lowest` prints the package's own
dependencies instead, each pinned to the oldest version that is declared to work.
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extras(names: str) -> list[str]:
    found = []
    for name in names.split(","):
        for each in PROJECT["optional-dependencies"][name]:
            own = re.fullmatch(r"v2ihil\[(.*)\]", each)
            found += of_extras(own[1]) if own else [each]
    return found


def lowest() -> list[str]:
    return [each.replace(">=", "==") for each in PROJECT["dependencies"]]


if __name__ == "__main__":
    print(*(lowest() if sys.argv[1] == "--lowest" else of_extras(sys.argv[1])), sep="\n")
