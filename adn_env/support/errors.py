"""Errors that mean the user's input is wrong, not the program."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause; `adn` prints it and exits with 2."""


class CaseError(InputError):
    """A case that cannot be read or does not make sense."""


class CommandError(InputError):
    """An action or Command of the wrong shape or with impossible values. Nothing has been changed."""


class SeedWarning(UserWarning):
    """The seeds in use are probably not those that their user means."""


class CaseWarning(UserWarning):
    """A file was read on an assumption that its user should know of."""
