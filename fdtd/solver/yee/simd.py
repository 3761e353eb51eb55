"""A SIMD vector of 16 float32 values, as a Numba type.

The rows of a small mesh are too short for LLVM's loop vectoriser, whose alias checks and scalar tails
would cost more than the work. These types make the vectors explicit, and LLVM lowers them to whichever
instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a vector pointer to the element `args[1]` of the array `args[0]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _IR_VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes)))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return `array[index : index + LANES]` of a flat float32 array, without checking bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _VECTOR(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set `array[index : index + LANES]`, without checking bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def zeros(_: Any) -> Any:
    """Return a vector of zeros."""
    return _VECTOR(), lambda *_: ir.Constant(_IR_VECTOR, None)


def _window(start: int) -> Any:
    """Return an intrinsic that joins two vectors end to end, and takes one vector from lane `start` onwards."""

    def window(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _shuffle(builder, args[0], args[1], range(start, start + LANES))

        return _VECTOR(first, second), emit

    return intrinsic(window)


next_lanes = _window(1)  # next_lanes(this, following): each lane's upper neighbour
previous_lanes = _window(LANES - 1)  # previous_lanes(previous, this): each lane's lower neighbour


def _define_operator(python_operator: Callable[[Any, Any], Any], instruction: str) -> None:
    """Make a Python operator work on two vectors, as an LLVM instruction that may fuse into a multiply-add."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return _VECTOR(left, right), emit

    def select_overload(left, right):  # type: ignore[no-untyped-def]  # Numba compares this with the lambda's signature
        return (lambda left, right: apply(left, right)) if left == right == _VECTOR else None

    overload(python_operator)(select_overload)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
