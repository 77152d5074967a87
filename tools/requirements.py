"""Prints what pyproject.toml requires: python -m tools.requirements [EXTRA,EXTRA [--lowest]]

With this, pip installs the dependencies while the package is being built. `--lowest` pins each one
to the oldest version that is declared to work.
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extras(names: str) -> list[str]:
    found: list[str] = []
    for name in filter(None, names.split(",")):
        for each in PROJECT["optional-dependencies"][name]:
            own = re.fullmatch(r"v2ihil\[(.*)\]", each)
            found += of_extras(own[1]) if own else [each]
    return found


def main(extras: str = "", option: str = "") -> None:
    for each in PROJECT["dependencies"] + of_extras(extras):
        print(each.replace(">=", "==") if option == "--lowest" else each)


if __name__ == "__main__":
    main(*sys.argv[1:])
