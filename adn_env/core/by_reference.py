"""How one kernel hands a World, a State or their like to another: as one address.

Numba passes a named tuple as all the words of all its arrays, some 150 for a World, and most of the compiler's time
would go on them. The kernel that is called can read the fields by name, and pass the tuple on. It must not return it.
"""

from collections.abc import Sequence
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

LEAST_ARRAYS = 4  # a named tuple with fewer is passed as it is


class Reference(types.Type):
    """The type of the address of a named tuple of the type `group`."""

    def __init__(self, group: Any) -> None:
        self.group = group
        super().__init__(f"reference to {group}")

    @property
    def key(self) -> Any:
        """Equal for equal types."""
        return self.group

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """For the names of functions, which would otherwise spell out every record."""
        return self.group.instance_class.__name__, (cast(Any, self)._code,)


def as_passed(argument_type: Any) -> Any:
    """The type in which a kernel gets an argument of the type `argument_type` from another."""
    is_group = isinstance(argument_type, types.BaseNamedTuple) and _n_arrays(argument_type) >= LEAST_ARRAYS
    return Reference(argument_type) if is_group else argument_type


def _n_arrays(member_type: Any) -> int:
    if isinstance(member_type, types.BaseNamedTuple):
        return sum(map(_n_arrays, cast(Any, member_type)))
    return isinstance(member_type, types.Array)


def holds_reference(value_type: Any) -> bool:
    """Whether a value of `value_type` would outlive what it points to, if a kernel returned it."""
    if isinstance(value_type, types.BaseTuple):
        return any(map(holds_reference, cast(Any, value_type)))
    return isinstance(value_type, Reference)


def passed(builder: Any, argument_type: Any, value: Any) -> Any:
    """Write, with `builder`, the code that turns a `value` of `argument_type` into one of the type `as_passed`."""
    return value if as_passed(argument_type) == argument_type else cgutils.alloca_once_value(builder, value)


def mark_unchanging(context: Any, function: Any, argument_types: Sequence[Any]) -> None:
    """Tell LLVM that no write to an array changes the tuples that a kernel is given, or it would read them anew.

    Args:
        context: Numba's, for the target.
        function: The kernel's code, as llvmlite's Python objects.
        argument_types: Numba's types of its arguments.
    """
    words = context.call_conv.get_arguments(function)
    position = 0
    for argument_type in argument_types:
        if isinstance(argument_type, Reference):
            attributes = words[position].attributes
            attributes.add("noalias")
            attributes.dereferenceable = context.get_abi_sizeof(context.get_value_type(argument_type.group))
        position += len(context.get_arg_packer([argument_type]).argument_types)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.group).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        group = reference.group
        return as_passed(group[group.fields.index(name)]) if name in group.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    position = reference.group.fields.index(name)
    field_type = reference.group[position]
    field_address = cgutils.gep_inbounds(builder, address, 0, position)
    return builder.load(field_address) if as_passed(field_type) == field_type else field_address
