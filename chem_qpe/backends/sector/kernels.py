"""The compiled loop of the Pauli formulas: a step as 2×2 rotations over the amplitudes of a sector.

Amplitudes form a matrix, with one index for each spin. A group rotates pairs of strings of one
spin in the same way for many strings of the other, the *lanes*. A *tile* copies a few lanes into a
buffer that fits the cache, applies a long list of rotations to all of them at once, and copies
them back. The tiles of one *stage* share no amplitude, so threads can take them in any order.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from chem_qpe.backends.sector.vectors import (
    LANES,
    Floats,
    allocate,
    compile_cached,
    gather_lanes,
    rotate_lanes,
    scatter_lanes,
)
from chem_qpe.circuits.gates import Amplitudes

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


@compile_cached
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
    buffer = allocate(rows)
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
