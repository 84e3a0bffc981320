"""The compiled loops of the fit. Each pair is a linear map and its transpose.

Indices are unsigned, which spares the compiled code its test for negative ones.
"""

import numpy as np

from ionocore.arrays import Floats, Ints, kernel

_NEXT = np.uint32(1)


@kernel
def from_magnetic(magnetic: Floats, node: Ints, south: Floats, sigma: Floats, field: Floats) -> None:
    """Read each node of the field between two magnetic parallels, and scale it."""
    columns = np.uint32(magnetic.shape[2])
    for epoch in range(len(field)):
        source, scale, target = magnetic[epoch].ravel(), sigma[epoch], field[epoch]
        for i in range(len(node)):
            north = source[node[i]]
            target[i] += scale[i] * (north + south[i] * (source[node[i] + columns] - north))


@kernel
def to_magnetic(magnetic: Floats, node: Ints, south: Floats, sigma: Floats, field: Floats) -> None:
    columns = np.uint32(magnetic.shape[2])
    for epoch in range(len(field)):
        target, scale, source = magnetic[epoch].ravel(), sigma[epoch], field[epoch]
        for i in range(len(node)):
            value = scale[i] * source[i]
            target[node[i]] += value - south[i] * value
            target[node[i] + columns] += south[i] * value


@kernel
def along_rays(field: Floats, columns: int, node: Ints, shares: Floats, slant: Floats) -> None:
    """Read a flat field at each ray's pierce point. ``shares`` holds its southward and eastward place in the
    cell that starts at ``node``, and its slant factor."""
    row = np.uint32(columns)
    for ray in range(len(node)):
        first, south, east = node[ray], shares[ray, 0], shares[ray, 1]
        upper = field[first] + east * (field[first + _NEXT] - field[first])
        lower = field[first + row] + east * (field[first + row + _NEXT] - field[first + row])
        slant[ray] = shares[ray, 2] * (upper + south * (lower - upper))


@kernel
def onto_grid(field: Floats, columns: int, node: Ints, shares: Floats, slant: Floats) -> None:
    row = np.uint32(columns)
    for ray in range(len(node)):
        first, east, value = node[ray], shares[ray, 1], shares[ray, 2] * slant[ray]
        lower = shares[ray, 0] * value
        upper = value - lower
        field[first] += upper - east * upper
        field[first + _NEXT] += east * upper
        field[first + row] += lower - east * lower
        field[first + row + _NEXT] += east * lower


@kernel
def weigh_in_arcs(slant: Floats, weight: Floats, arc: Ints, arc_weight: Floats) -> None:
    """In place: take each arc's weighted mean from its rays, and multiply by their weights."""
    means = np.zeros(len(arc_weight), np.float32)
    for ray in range(len(arc)):
        means[arc[ray]] += weight[ray] * slant[ray]
    for index in range(len(means)):
        means[index] /= arc_weight[index]
    for ray in range(len(arc)):
        slant[ray] = weight[ray] * (slant[ray] - means[arc[ray]])
