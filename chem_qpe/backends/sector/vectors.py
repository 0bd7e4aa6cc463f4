"""Operations on several amplitudes at once, for the compiled loops.

Written as plain loops, they spend most of their time checking that rows do not overlap. LLVM lowers
these vectors to whatever width the processor has. They are for use in Numba functions only, on
contiguous arrays, and a buffer is [row, real or imaginary, lane]. Numba's cache watches only the
file of the calling kernel, so touch that one after a change here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

# Doubles in the widest vector register, and in a cache line.
LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_AMPLITUDE = ir.VectorType(ir.DoubleType(), 2)
_FUSED = ("contract",)  # Lets a product and a sum become one instruction.
Floats = NDArray[np.float64]


@intrinsic
def rotate_lanes(typing: Any, buffer: Any, first: Any, second: Any, turns: Any, turn: Any) -> Any:
    """Apply e^{iθX} to two rows of a buffer, in every lane.

    With u, v = buffer[first], buffer[second] and cos, sin = turns[turn], it sets
    (u, v) ← (u cos + i v sin, v cos + i u sin). `turns` is [turn, cos or sin], with or without
    [lane].
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        locate_pair = partial(_locate_pair, context, builder, signature, values)
        u_real, u_imaginary = locate_pair(0, 1)
        v_real, v_imaginary = locate_pair(0, 2)
        cos, sin = (_load(builder, pointer) for pointer in locate_pair(3, 4))
        _turn(builder, u_real, v_imaginary, cos, sin)
        _turn(builder, v_real, u_imaginary, cos, sin)

    return types.void(buffer, first, second, turns, turn), generate


@intrinsic
def givens_lanes(
    typing: Any, buffer: Any, first: Any, second: Any, c: Any, s_real: Any, s_imaginary: Any
) -> Any:
    """Set (u, v) ← (cu − s*v, su + cv) for two rows of a buffer, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        locate_pair = partial(_locate_pair, context, builder, signature, values)
        places = [*locate_pair(0, 1), *locate_pair(0, 2)]
        u_real, u_imaginary, v_real, v_imaginary = (_load(builder, place) for place in places)
        c, real, imaginary = (_spread(builder, value) for value in values[3:])
        add, subtract = builder.fadd, builder.fsub
        sums = (
            (u_real, (subtract, real, v_real), (subtract, imaginary, v_imaginary)),
            (u_imaginary, (subtract, real, v_imaginary), (add, imaginary, v_real)),
            (v_real, (add, real, u_real), (subtract, imaginary, u_imaginary)),
            (v_imaginary, (add, real, u_imaginary), (add, imaginary, u_real)),
        )
        for place, (own, *terms) in zip(places, sums, strict=True):
            total = builder.fmul(c, own)
            for join, factor, other in terms:
                total = join(total, builder.fmul(factor, other, flags=_FUSED), flags=_FUSED)
            builder.store(total, place, align=8)

    return types.void(buffer, first, second, c, s_real, s_imaginary), generate


@intrinsic
def scale_lanes(typing: Any, buffer: Any, row: Any, factors: Any, factor: Any) -> Any:
    """Multiply a row of a buffer by factors[factor, real or imaginary], with or without [lane]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        locate_pair = partial(_locate_pair, context, builder, signature, values)
        _turn(builder, *locate_pair(0, 1), *(_load(builder, place) for place in locate_pair(2, 3)))

    return types.void(buffer, row, factors, factor), generate


def _copy_by(emit: Callable[..., None]) -> Any:
    """Make an operation between buffer[row, :, lane] and signs[lane] × state[origins[lane] + i]."""

    def copy(
        typing: Any, buffer: Any, row: Any, state: Any, origins: Any, i: Any, signs: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            point = partial(_point_at, context, builder, signature, values)
            first = builder.gep(point(2, _AMPLITUDE), [values[4]])
            places = (builder.gep(point(3, ir.IntType(64)), [_int(lane)]) for lane in range(LANES))
            amplitudes = [builder.gep(first, [builder.load(place)]) for place in places]
            parts = _locate_pair(context, builder, signature, values, 0, 1)
            emit(builder, parts, amplitudes, _load(builder, point(5, _VECTOR)))

        return types.void(buffer, row, state, origins, types.intp, signs), generate

    return intrinsic(copy)


@_copy_by
def gather_lanes(builder: Any, parts: Any, amplitudes: Any, signs: Any) -> None:
    """Fill a row of the buffer from the state."""
    pieces = [builder.load(pointer, align=8) for pointer in amplitudes]
    while len(pieces) > 2:
        whole = range(2 * pieces[0].type.count)
        pieces = [_pick(builder, pieces[i : i + 2], whole) for i in range(0, len(pieces), 2)]
    for part, pointer in enumerate(parts):
        vector = _pick(builder, pieces, range(part, 2 * LANES, 2))
        builder.store(builder.fmul(vector, signs), pointer, align=8)


@_copy_by
def scatter_lanes(builder: Any, parts: Any, amplitudes: Any, signs: Any) -> None:
    """Write a row of the buffer back to the state."""
    vectors = [builder.fmul(_load(builder, pointer), signs) for pointer in parts]
    for lane, pointer in enumerate(amplitudes):
        builder.store(_pick(builder, vectors, (lane, LANES + lane)), pointer, align=8)


def _point_at(
    context: Any, builder: Any, signature: Any, values: Any, array: int, item: Any
) -> Any:
    """Point at the first `item` in the argument at position `array`."""
    data = context.make_array(signature.args[array])(context, builder, values[array]).data
    return builder.bitcast(data, item.as_pointer())


def _locate_pair(
    context: Any, builder: Any, signature: Any, values: Any, array: int, index: int
) -> tuple[Any, Any]:
    """Point at array[index, 0] and array[index, 1], given as positions of arguments."""
    item = _VECTOR if signature.args[array].ndim == 3 else ir.DoubleType()
    pairs = _point_at(context, builder, signature, values, array, ir.ArrayType(item, 2))
    row = context.cast(builder, values[index], signature.args[index], types.intp)
    return builder.gep(pairs, [row, _int(0)]), builder.gep(pairs, [row, _int(1)])


def _pick(builder: Any, vectors: Sequence[Any], places: Sequence[int]) -> Any:
    """Emit a vector of these places in two others, laid end to end."""
    mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
    return builder.shuffle_vector(*vectors, mask)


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
    return value if value.type == _VECTOR else _spread(builder, value)


def _spread(builder: Any, value: Any) -> Any:
    vector = _VECTOR(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, _int(lane))
    return vector


def _int(value: int) -> Any:
    return ir.IntType(32)(value)


def compile_cached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cache the machine code on disk, unless there is no folder that Numba may write to."""
    try:
        return numba.njit(function, cache=True, nogil=True)
    except RuntimeError:
        return numba.njit(function, nogil=True)


@numba.njit
def allocate(rows: int) -> Floats:
    """Return a buffer [row, real or imaginary, lane] that starts on a cache line."""
    memory = np.zeros((2 * rows + 1) * LANES)
    skip = -np.int64(memory.ctypes.data // memory.itemsize) % LANES
    return memory[skip : skip + 2 * rows * LANES].reshape(rows, 2, LANES)
