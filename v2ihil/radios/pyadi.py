"""What the devices of pyadi-iio share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from v2ihil.core.errors import InputError, RunError


def import_adi(table: str) -> Any:
    try:
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:  # or no libiio under it
        raise InputError(
            f'{table} kind = "cn0566" needs pyadi-iio and libiio ({error}). '
            "Install libiio, and run pip install 'v2ihil[adi]'."
        ) from None
    return adi


@contextmanager
def doing(device: str, action: str) -> Iterator[None]:
    """Turns any failure into a RunError that names the device."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:  # pyadi-iio raises Exception itself
        cure = " Check its uri, power and cables." * (action == "open")
        raise RunError(f"{device}: {action} failed: {error}.{cure}") from error
