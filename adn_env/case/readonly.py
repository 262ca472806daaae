"""A dictionary that cannot be changed, for the inside of a Case."""

from typing import Any, NoReturn, TypeVar

Value = TypeVar("Value")


class ReadOnlyDict(dict[str, Value]):
    """Unlike a mapping proxy, it can be pickled, and passes for a `dict` in pydantic and JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Case cannot be changed in place; make a new one with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
