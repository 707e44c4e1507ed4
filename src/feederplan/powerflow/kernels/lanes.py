"""A Numba type that holds one number for each of `WIDTH` plans.

Arithmetic on it compiles to vector instructions, so a kernel reads as if it solved one plan and
does not depend on the compiler's choosing to vectorise a loop. A plain number mixes in as the
same value in every lane. Comparisons give a mask, for `where`, `any_lane`, `&`, `|` and `~`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from feederplan.powerflow.batch import WIDTH

Lanes = Any  # these two exist only inside compiled code
Mask = Any

_NUMBERS = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class VectorType(types.Type):
    """Numba's name for either kind of vector."""


_LANES = VectorType(f"lanes{WIDTH}")
_MASK = VectorType(f"mask{WIDTH}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, _NUMBERS if kind == _LANES else _FLAGS)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, VectorType):
            number = context.cast(builder, value, kind, types.float64)
            blank = _NUMBERS(ir.Undefined)
            first = builder.insert_element(blank, number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    return lower


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (result(a), _lowering(emit)))


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (result(a, b), _lowering(emit)))


def _give_operator(symbol: Any, operation: Any) -> None:
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants both signatures the same
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: operation(a, b)
        return None

    overload(symbol, jit_options={"forceinline": True})(choose)


def _give_prefix(symbol: Any, operation: Any) -> None:
    def choose(a):  # type: ignore[no-untyped-def]
        return (lambda a: operation(a)) if isinstance(a, VectorType) else None

    overload(symbol, jit_options={"forceinline": True})(choose)


def _arithmetic(name: str) -> Any:
    # "contract" allows fused multiply-adds and nothing else: NaN and infinity stay meaningful.
    return _binary(_LANES, lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))


def _comparison(sign: str) -> Any:
    return _binary(_MASK, lambda builder, a, b: builder.fcmp_ordered(sign, a, b))


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_NUMBERS, [_NUMBERS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [a])

    return _unary(_LANES, emit)


def _chooser(sign: str) -> Any:
    return _binary(
        _LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)
    )


for _symbols, _operation in (
    ((operator.add, operator.iadd), _arithmetic("fadd")),
    ((operator.sub, operator.isub), _arithmetic("fsub")),
    ((operator.mul, operator.imul), _arithmetic("fmul")),
    ((operator.truediv,), _arithmetic("fdiv")),
    ((operator.lt,), _comparison("<")),
    ((operator.gt,), _comparison(">")),
    ((operator.and_, operator.iand), _binary(_MASK, lambda builder, a, b: builder.and_(a, b))),
    ((operator.or_, operator.ior), _binary(_MASK, lambda builder, a, b: builder.or_(a, b))),
):
    for _symbol in _symbols:
        _give_operator(_symbol, _operation)
_give_prefix(operator.neg, _unary(_LANES, lambda builder, a: builder.fneg(a)))
_give_prefix(operator.invert, _unary(_MASK, lambda builder, a: builder.not_(a)))

spread = _unary(_LANES, lambda _, a: a)
sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
# Where either is NaN, these two give their second argument.
larger = _chooser(">")
smaller = _chooser("<")
any_lane = _unary(
    types.boolean,
    lambda builder, mask: cgutils.is_true(builder, builder.bitcast(mask, ir.IntType(WIDTH))),
)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    lower = _lowering(lambda builder, *parts: builder.select(*parts))
    return _LANES(mask, chosen, otherwise), lower


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    if len(values) > 2 and signature.args[2] == types.intp:
        item = cgutils.get_item_pointer(context, builder, kind, array, values[1:3])
    else:
        item = builder.gep(array.data, [builder.mul(values[1], values[1].type(WIDTH))])
    return builder.bitcast(item, _NUMBERS.as_pointer())


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[-1], _address(context, builder, signature, values), align=8)


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a (rows, WIDTH) array."""
    return _LANES(array, types.intp), _lower_load


@intrinsic
def load_at(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column:column + WIDTH]."""
    return _LANES(array, types.intp, types.intp), _lower_load


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row of a (rows, WIDTH) array."""
    return (types.void(array, types.intp, _LANES), _lower_store) if value == _LANES else None


@intrinsic
def store_at(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set array[row, column:column + WIDTH]."""
    signature = types.void(array, types.intp, types.intp, _LANES)
    return (signature, _lower_store) if value == _LANES else None
