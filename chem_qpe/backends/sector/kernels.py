"""The compiled loops: a Trotter step as 2×2 rotations over the amplitudes of a sector.

Written as plain loops, they spend most of their time checking that rows do not overlap. LLVM lowers
these vectors to whatever width the processor has. They are for use in Numba functions only, on
contiguous arrays, and a buffer is [row, real or imaginary, lane]. Numba's cache watches only the
file of the calling kernel, so touch that one after a change here.

Amplitudes form a matrix, with one index for each spin. A group rotates pairs of strings of one
spin in the same way for many strings of the other, the *lanes*. A *tile* copies a few lanes into a
buffer that fits the cache, applies a long list of rotations to all of them at once, and copies
them back. The tiles of one *stage* share no amplitude, so threads can take them in any order.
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

from chem_qpe.circuits.gates import Amplitudes

# Doubles in the widest vector register, and in a cache line.
LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_AMPLITUDE = ir.VectorType(ir.DoubleType(), 2)
_FUSED = ("contract",)  # Lets a product and a sum become one instruction.
Floats = NDArray[np.float64]
Records = NDArray[np.void]

# The buffer has two parts, of rows[0] and rows[1] rows. In each lane, row i of a part holds
# signs[part, lane] × state[origins[part, lane] + i × stride].
TILE = np.dtype(
    [
        ("rows", np.int64, 2),
        ("stride", np.int64),
        ("origins", np.int64, (2, LANES)),
        ("signs", np.float64, (2, LANES)),
        ("start", np.int64),  # The tile applies rotations[start:stop].
        ("stop", np.int64),
        ("backwards", np.int64),  # 1 if it takes them in reverse.
        ("fields", np.int64),  # The first of its rows in the table of fields.
    ]
)

# e^{iθX} on two rows of the buffer, with θ = angles[angle] + fields[tile.fields + field, lane].
ROTATION = np.dtype(
    [("first", np.uint32), ("second", np.uint32), ("angle", np.uint32), ("field", np.int32)]
)
# The field of a rotation whose angle is the same in all lanes.
NO_FIELD = -1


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
    if value.type == _VECTOR:
        return value
    vector = _VECTOR(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, _int(lane))
    return vector


def _int(value: int) -> Any:
    return ir.IntType(32)(value)


def _compile(function: Callable[..., None]) -> Callable[..., None]:
    """Cache the machine code on disk, unless there is no folder that Numba may write to."""
    try:
        return numba.njit(function, cache=True, nogil=True)
    except RuntimeError:
        return numba.njit(function, nogil=True)


@_compile
def apply_tiles(
    state: Amplitudes,
    tiles: Records,
    rotations: Records,
    angles: Floats,
    fields: Floats,
    phases: Amplitudes,
    repeats: int,
) -> None:
    """Apply the list of tiles to the state `repeats` times, in place.

    The angles come as [angle, cos or sin], and the fields as [field, cos or sin, lane]. A tile
    with no rows stands for the diagonal group, and multiplies the state by the phases.
    """
    rows = 0
    for tile in tiles:
        rows = max(rows, tile.rows[0] + tile.rows[1])
    buffer = _allocate(rows)
    for _ in range(repeats):
        for tile in tiles:
            if tile.rows[0] == 0:
                for i in range(len(state)):
                    state[i] *= phases[i]
                continue
            _copy(state, tile, buffer, False)
            at, step = (tile.stop - 1, -1) if tile.backwards else (tile.start, 1)
            for _ in range(tile.stop - tile.start):
                rotation, at = rotations[np.uint64(at)], at + step
                first, second, field = rotation.first, rotation.second, rotation.field
                rotate_lanes(buffer, first, second, angles, rotation.angle)
                if field != NO_FIELD:
                    rotate_lanes(buffer, first, second, fields, tile.fields + field)
            _copy(state, tile, buffer, True)


@numba.njit
def _allocate(rows: int) -> Floats:
    """Return a buffer [row, real or imaginary, lane] that starts on a cache line."""
    memory = np.zeros((2 * rows + 1) * LANES)
    skip = -np.int64(memory.ctypes.data // memory.itemsize) % LANES
    return memory[skip : skip + 2 * rows * LANES].reshape(rows, 2, LANES)


@numba.njit(forceinline=True)
def _copy(state: Amplitudes, tile: np.record, buffer: Floats, back: bool) -> None:
    """Copy a tile's amplitudes to the buffer, or back."""
    for part in range(2):
        origins, signs = tile.origins[part], tile.signs[part]
        first, stride = part * tile.rows[0], tile.stride
        for i in range(tile.rows[part]):
            if back:
                scatter_lanes(buffer, first + i, state, origins, i * stride, signs)
            else:
                gather_lanes(buffer, first + i, state, origins, i * stride, signs)
