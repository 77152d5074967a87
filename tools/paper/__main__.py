"""python -m tools.paper [PART ...] [--drives N] [--out FOLDER]"""

import argparse
import sys
from pathlib import Path

from tools.paper import __doc__ as about
from tools.paper import beams, codebooks, tracking
from tools.paper.common import ROOT, Run
from v2ihil import InputError

PARTS = {
    "patterns": codebooks.patterns,
    "codebook": codebooks.codebook,
    "drive": tracking.drive,
    "nmse": tracking.nmse,
    "bounds": tracking.bounds,
    "beams": beams.gain_and_rate,
    "widths": beams.widths,
    "hold": beams.hold,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.paper", description=about)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--drives", type=int, help="at each point; the paper has 10000")
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "figures", help="for the PNGs")
    parser.add_argument("--tables", type=Path, default=ROOT / "build" / "paper", help="for the CSV")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{unknown.pop()!r} is not a part. Use one of: {', '.join(PARTS)}")
    if arguments.drives is not None and arguments.drives < 2:
        parser.error("--drives should be 2 or more")
    try:
        for folder in (arguments.out, arguments.tables):
            folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.parts or PARTS:
            print(f"== {name}", flush=True)
            PARTS[name](Run(arguments.out, arguments.tables, arguments.drives))
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
