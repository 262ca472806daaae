"""What a run tells its user without stopping."""

import warnings


class RunWarning(UserWarning):
    """A run did something that its user may not expect, such as playing outdated episodes again."""


def warn(message: str) -> None:
    """Issue a `RunWarning`.

    Args:
        message: What happened, and what the user can do.
    """
    # Without a registry, Python does not hold back a message that an earlier run gave too.
    warnings.warn_explicit(message, RunWarning, filename=__file__, lineno=0, module=__name__)
