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
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

# Doubles in the widest vector register, and in a cache line.
LANES = 8
# A term of `add_lanes` names its factor in so many bits: one of 32 orbitals, with either sign.
FACTOR_BITS = 6

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_AMPLITUDE = ir.VectorType(ir.DoubleType(), 2)
_WORD, _INDEX = ir.IntType(32), ir.IntType(64)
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
        for places in ((u_real, v_imaginary), (v_real, u_imaginary)):
            x, y = (_load(builder, place) for place in places)
            _store_product(builder, places, x, y, cos, sin)

    return types.void(buffer, first, second, turns, turn), generate


@intrinsic
def add_lanes(
    typing: Any, buffer: Any, row: Any, factors: Any, terms: Any, first: Any, count: Any
) -> Any:
    """Add a sum of other rows to a row of a buffer, in every lane.

    Each of terms[first : first + count] is other << FACTOR_BITS | factor, and stands for
    buffer[other] × factors[factor, real or imaginary].
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        locate = partial(_locate_row, context, builder, signature, values)
        own = _locate_pair(context, builder, signature, values, 0, 1)
        # Four sums, and not two, so that no product has to wait for the one before it.
        starts = [*(_load(builder, place) for place in own), _VECTOR(None), _VECTOR(None)]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        listed = builder.gep(_point_at(context, builder, signature, values, 3, _WORD), [values[4]])
        with cgutils.for_range(builder, values[5]) as loop:
            term = builder.zext(builder.load(builder.gep(listed, [loop.index])), _INDEX)
            other = builder.lshr(term, _INDEX(FACTOR_BITS))
            factor = builder.and_(term, _INDEX(2**FACTOR_BITS - 1))
            x, y, a, b = (_load(builder, at) for at in (*locate(0, other), *locate(2, factor)))
            for total, pair in zip(sums, ((x, a), (y, a), (y, b), (x, b)), strict=True):
                product = builder.fmul(*pair, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
        xa, ya, yb, xb = map(builder.load, sums)
        builder.store(builder.fsub(xa, yb), own[0], align=8)
        builder.store(builder.fadd(ya, xb), own[1], align=8)

    return types.void(buffer, row, factors, terms, types.intp, types.intp), generate


@intrinsic
def multiply_lanes(typing: Any, buffer: Any, row: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """Set buffer[row] ← a[i] × b[j]. Each of a and b is like a buffer, with or without [lane]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        locate_pair = partial(_locate_pair, context, builder, signature, values)
        parts = [_load(builder, place) for place in (*locate_pair(2, 3), *locate_pair(4, 5))]
        _store_product(builder, locate_pair(0, 1), *parts)

    return types.void(buffer, row, a, i, b, j), generate


def _copy_by(emit: Callable[..., None]) -> Any:
    """Make an operation between buffer[row, :, lane] and signs[lane] × state[origins[lane] + i]."""

    def copy(
        typing: Any, buffer: Any, row: Any, state: Any, origins: Any, i: Any, signs: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            point = partial(_point_at, context, builder, signature, values)
            first = builder.gep(point(2, _AMPLITUDE), [values[4]])
            places = (builder.gep(point(3, _INDEX), [_WORD(lane)]) for lane in range(LANES))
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
    row = context.cast(builder, values[index], signature.args[index], types.intp)
    return _locate_row(context, builder, signature, values, array, row)


def _locate_row(
    context: Any, builder: Any, signature: Any, values: Any, array: int, row: Any
) -> tuple[Any, Any]:
    """Point at array[row, 0] and array[row, 1], for a row that the kernel has worked out."""
    item = _VECTOR if signature.args[array].ndim == 3 else ir.DoubleType()
    pairs = _point_at(context, builder, signature, values, array, ir.ArrayType(item, 2))
    return builder.gep(pairs, [row, _WORD(0)]), builder.gep(pairs, [row, _WORD(1)])


def _pick(builder: Any, vectors: Sequence[Any], places: Sequence[int]) -> Any:
    """Emit a vector of these places in two others, laid end to end."""
    mask = ir.VectorType(_WORD, len(places))(list(places))
    return builder.shuffle_vector(*vectors, mask)


def _store_product(builder: Any, places: Any, x: Any, y: Any, a: Any, b: Any) -> None:
    """Emit the real and imaginary parts of (x + iy)(a + ib) into two places."""
    xa, yb, ya, xb = (
        builder.fmul(*pair, flags=_FUSED) for pair in ((x, a), (y, b), (y, a), (x, b))
    )
    builder.store(builder.fsub(xa, yb, flags=_FUSED), places[0], align=8)
    builder.store(builder.fadd(ya, xb, flags=_FUSED), places[1], align=8)


def _load(builder: Any, pointer: Any) -> Any:
    """Emit the load of a vector, or of one number into every lane."""
    value = builder.load(pointer, align=8)
    return value if value.type == _VECTOR else _spread(builder, value)


def _spread(builder: Any, value: Any) -> Any:
    vector = _VECTOR(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, _WORD(lane))
    return vector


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
