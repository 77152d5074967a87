from collections.abc import Sequence
from typing import Any

import numpy as np

def csv_lines(
    columns: Sequence[tuple[np.ndarray[Any, Any], int | list[bytes]]], separator: bytes
) -> bytes: ...
