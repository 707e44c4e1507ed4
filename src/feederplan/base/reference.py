"""Lets a kernel hand a named tuple to its helpers as one pointer.

Numba passes a tuple of arrays as several numbers for each array, in every call. With the large
tuples of the search, that is most of the code that there is to compile.
"""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target}")


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


try:
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import infer_getattr, lower_getattr_generic

    @infer_getattr
    class _Fields(AttributeTemplate):  # type: ignore[misc]
        key = Reference

        def generic_resolve(self, kind: Reference, name: str) -> Any:
            return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)

    @lower_getattr_generic(Reference)
    def _load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
        return builder.load(
            cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
        )

    _HAS_FIELDS = True
except ImportError:  # these are private to Numba, and without them a tuple is passed whole
    _HAS_FIELDS = False


@intrinsic
def by_reference(_: Any, value: Any) -> Any:
    """Stands for `value` until the calling function returns. Only its fields can be read."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0]) if _HAS_FIELDS else values[0]

    return (Reference(value) if _HAS_FIELDS else value)(value), lower
