"""The innermost operation of the kernels, as explicit vector instructions.

Written as a plain loop, it spends most of its time checking that its two rows do not overlap.
LLVM lowers these vectors to whatever width the processor has. Numba's cache watches only the file
of the calling kernel, so touch that one after a change here.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Doubles in the widest vector register, and in a cache line.
LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # Lets a product and a sum become one instruction.


@intrinsic
def rotate_lanes(typing: Any, buffer: Any, first: Any, second: Any, turns: Any, turn: Any) -> Any:
    """Apply e^{iθX} to two rows of a buffer, in every lane. For use in Numba functions only.

    With u, v = buffer[first], buffer[second] and cos, sin = turns[turn], it sets
    (u, v) ← (u cos + i v sin, v cos + i u sin). Both arrays are contiguous. The buffer is
    [row, real or imaginary, lane], and `turns` is [turn, cos or sin], with or without [lane].
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def locate_pair(array: int, index: int) -> tuple[Any, Any]:
            """Point at array[index, 0] and array[index, 1], given as positions of arguments."""
            kind = signature.args[array]
            data = context.make_array(kind)(context, builder, values[array]).data
            item = _VECTOR if kind.ndim == 3 else ir.DoubleType()
            pairs = builder.bitcast(data, ir.ArrayType(item, 2).as_pointer())
            row = context.cast(builder, values[index], signature.args[index], types.intp)
            return builder.gep(pairs, [row, _int(0)]), builder.gep(pairs, [row, _int(1)])

        u_real, u_imaginary = locate_pair(0, 1)
        v_real, v_imaginary = locate_pair(0, 2)
        cos, sin = (_load(builder, pointer) for pointer in locate_pair(3, 4))
        _turn(builder, u_real, v_imaginary, cos, sin)
        _turn(builder, v_real, u_imaginary, cos, sin)

    return types.void(buffer, first, second, turns, turn), generate


def _turn(builder: Any, x_at: Any, y_at: Any, cos: Any, sin: Any) -> None:
    """Emit (x, y) ← (x cos − y sin, y cos + x sin)."""
    x, y = _load(builder, x_at), _load(builder, y_at)
    x_cos, y_sin, y_cos, x_sin = (
        builder.fmul(a, b, flags=_FUSED) for a, b in ((x, cos), (y, sin), (y, cos), (x, sin))
    )
    builder.store(builder.fsub(x_cos, y_sin, flags=_FUSED), x_at, align=8)
    builder.store(builder.fadd(y_cos, x_sin, flags=_FUSED), y_at, align=8)


def _load(builder: Any, pointer: Any) -> Any:
    """Emit the load of a vector, or of one number into every lane."""
    value = builder.load(pointer, align=8)
    if value.type == _VECTOR:
        return value
    vector = _VECTOR(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, _int(lane))
    return vector


def _int(value: int) -> Any:
    return ir.IntType(32)(value)
