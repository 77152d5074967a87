"""The two ways in which v2ihil fails on purpose."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure. Commands exit with 2."""


class RunError(RuntimeError):
    """A run or a check failed on good input. Commands exit with 1."""
