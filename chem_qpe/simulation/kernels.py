"""The compiled loops: a sweep of 2×2 rotations over the amplitudes of a sector.

Amplitudes form a matrix, with one index for each spin. A group rotates pairs of strings of one
spin in the same way for many strings of the other, the *lanes*. A *tile* copies some lanes into a
buffer that fits the cache, applies a long list of rotations to all of them with vector
instructions, and copies them back. The tiles of one *stage* share no amplitude, so threads can
take them in any order.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from chem_qpe.circuits.dense import Amplitudes

Floats = NDArray[np.float64]
Records = NDArray[np.void]

# The most lanes in a tile: enough to spread the cost of starting a loop, and few enough that the
# buffer of a 24-qubit sector stays in the second-level cache.
LANES = 64
# Doubles in the widest vector register. Loops over lanes are padded to a multiple of it.
VECTOR = 8

# The buffer has two parts, of `rows[0]` and `rows[1]` rows. Row i of a part holds
# state[origins[part, lane] + i × stride] for each lane, times `signs[lane]` in the second part.
TILE = np.dtype(
    [
        ("lanes", np.int64),
        ("rows", np.int64, 2),
        ("stride", np.int64),
        ("origins", np.int64, (2, LANES)),
        ("signs", np.float64, LANES),
        ("start", np.int64),  # The tile applies rotations[start:stop].
        ("stop", np.int64),
        ("fields", np.int64),  # Where its rows of the table of fields begin.
    ]
)

# e^{iθX} on two rows of the buffer, with θ = angles[angle] + sign × fields[field, lane].
ROTATION = np.dtype(
    [
        ("first", np.uint32),
        ("second", np.uint32),
        ("angle", np.uint32),
        ("field", np.int16),
        ("sign", np.int16),  # 0 when the angle is the same in all lanes.
    ]
)


@numba.njit(cache=True, nogil=True)
def sweep(
    state: Amplitudes,
    tiles: Records,
    rotations: Records,
    angles: Floats,
    fields: Floats,
    backwards: bool,
) -> None:
    """Apply the tiles to the state, in place.

    `angles[0]` and `angles[1]` hold the cosines and sines of the angles, and likewise `fields`.
    """
    size = 0
    for tile in tiles:
        size = max(size, 2 * (tile.rows[0] + tile.rows[1]) * _padded(tile.lanes))
    buffer = np.zeros(size)
    for i in range(len(tiles)):
        tile = tiles[len(tiles) - 1 - i if backwards else i]
        _gather(state, tile, buffer)
        _rotate(buffer, tile, rotations, angles, fields, backwards)
        _scatter(state, tile, buffer)


@numba.njit(cache=True, nogil=True, parallel=True)
def sweep_in_threads(
    state: Amplitudes,
    tiles: Records,
    rotations: Records,
    angles: Floats,
    fields: Floats,
    backwards: bool,
    stages: NDArray[np.int64],
) -> None:
    """Do as `sweep` does, sharing out each stage: tiles[stages[i]:stages[i + 1]]."""
    for i in range(len(stages) - 1):
        stage = len(stages) - 2 - i if backwards else i
        for tile in numba.prange(stages[stage], stages[stage + 1]):
            sweep(state, tiles[tile : tile + 1], rotations, angles, fields, backwards)


@numba.njit(inline="always")
def _padded(lanes: int) -> int:
    return (lanes + VECTOR - 1) // VECTOR * VECTOR


@numba.njit(inline="always")
def _gather(state: Amplitudes, tile: np.record, buffer: Floats) -> None:
    width = _padded(tile.lanes)
    at = 0
    for part in range(2):
        for row in range(tile.rows[part]):
            for lane in range(tile.lanes):
                amplitude = state[np.uint64(tile.origins[part, lane] + row * tile.stride)]
                sign = tile.signs[lane] if part else 1.0
                buffer[np.uint64(at + lane)] = sign * amplitude.real
                buffer[np.uint64(at + width + lane)] = sign * amplitude.imag
            at += 2 * width


@numba.njit(inline="always")
def _scatter(state: Amplitudes, tile: np.record, buffer: Floats) -> None:
    width = _padded(tile.lanes)
    at = 0
    for part in range(2):
        for row in range(tile.rows[part]):
            for lane in range(tile.lanes):
                sign = tile.signs[lane] if part else 1.0
                state[np.uint64(tile.origins[part, lane] + row * tile.stride)] = complex(
                    sign * buffer[np.uint64(at + lane)], sign * buffer[np.uint64(at + width + lane)]
                )
            at += 2 * width


@numba.njit(fastmath={"contract"})
def _rotate(
    buffer: Floats,
    tile: np.record,
    rotations: Records,
    angles: Floats,
    fields: Floats,
    backwards: bool,
) -> None:
    width = np.uint64(_padded(tile.lanes))
    for i in range(tile.stop - tile.start):
        rotation = rotations[tile.stop - 1 - i if backwards else tile.start + i]
        u, v = rotation.first * (width + width), rotation.second * (width + width)
        cos, sin = angles[0, rotation.angle], angles[1, rotation.angle]
        if rotation.sign == 0:
            for lane in range(width):
                _mix(buffer, u + lane, v + lane, width, cos, sin)
        else:
            field = np.uint64(tile.fields + rotation.field)
            for lane in range(width):
                c, s = fields[0, field, lane], rotation.sign * fields[1, field, lane]
                _mix(buffer, u + lane, v + lane, width, cos * c - sin * s, sin * c + cos * s)


@numba.njit(fastmath={"contract"})
def _mix(buffer: Floats, u: int, v: int, width: int, cos: float, sin: float) -> None:
    """(u, v) ← (u cos + i v sin, v cos + i u sin), with imaginary parts `width` further on."""
    u_real, u_imag, v_real, v_imag = buffer[u], buffer[u + width], buffer[v], buffer[v + width]
    buffer[u] = cos * u_real - sin * v_imag
    buffer[u + width] = cos * u_imag + sin * v_real
    buffer[v] = cos * v_real - sin * u_imag
    buffer[v + width] = cos * v_imag + sin * u_real
