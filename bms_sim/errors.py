"""How the package tells a user that something is wrong with their input."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the fix."""


class DataWarning(UserWarning):
    """The input was used, but the user should know how."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
