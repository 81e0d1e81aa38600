"""Thin the network's probability of a centre line into ordered, unbranched paths."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from skimage.morphology import skeletonize

from pipelines.contours.scan.networks.planes import LINE_ZOOM
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Ints

_BAND_ROWS = 512  # The image is thinned in bands, in parallel.
_LEAST_PROBABILITY = 0.2  # A lower one follows fainter lines, and joins more neighbours.
_SURE_PROBABILITY = 0.5  # A path's tips are trimmed back to this.
_SHORTEST_PX = 3  # Shorter dead ends and paths are dropped.


def centre_lines(probabilities: Pixels) -> Polylines:
    """Trace the ridges, in the image's pixels. Paths stop short of where ridges meet.

    A path's weights are its probabilities.
    """

    def skeleton_of_band(top: int) -> Bools:
        above = min(top, 16)
        band = probabilities[top - above : top + _BAND_ROWS + 16]
        is_ridge = (band > 255 * _LEAST_PROBABILITY) & (band >= ndimage.uniform_filter(band, 7))
        return np.asarray(skeletonize(is_ridge)[above : above + _BAND_ROWS])

    bands = Workers().map_threads(skeleton_of_band, range(0, len(probabilities), _BAND_ROWS))
    skeleton = np.pad(np.concatenate(bands), 1)
    pixels = np.flatnonzero(skeleton)
    edges = _edges(skeleton, pixels)

    def degrees() -> Ints:
        return np.bincount(edges.ravel(), minlength=len(pixels))

    branch = _components(_edges_without(edges, degrees() > 2), len(pixels))
    is_short = np.bincount(branch) <= _SHORTEST_PX * LINE_ZOOM
    edges = _edges_without(edges, (is_short & (np.bincount(branch, degrees() <= 1) > 0))[branch])
    is_near = degrees() > 2
    # A path bends near a junction, so its last points go too.
    for _ in range(2):
        is_near[edges[is_near[edges].any(axis=1)]] = True
    order, counts = _walk(_edges_without(edges, is_near), len(pixels))
    if not len(order):
        return Polylines.of([], [])
    rows, columns = np.divmod(pixels[order], skeleton.shape[1])
    points = (np.column_stack([columns, rows]) - 0.5) / LINE_ZOOM
    paths = Polylines(points, counts, probabilities[rows - 1, columns - 1] / 255)
    # Faint tips wander, and can pass each other in a gap. Faint stretches between sure ones stay.
    sure_so_far = np.cumsum(paths.weights > _SURE_PROBABILITY)
    before = np.r_[0, sure_so_far][paths.firsts][paths.owners]
    is_tip = (sure_so_far == before) | (
        np.r_[0, sure_so_far[:-1]] == sure_so_far[paths.lasts][paths.owners]
    )
    paths = paths.without(is_tip)
    return paths.only(paths.counts > _SHORTEST_PX * LINE_ZOOM).smoothed(4)


def _edges_without(edges: Ints, nodes: Bools) -> Ints:
    return edges.compress(~(nodes[edges[:, 0]] | nodes[edges[:, 1]]), axis=0)


def _edges(skeleton: Bools, pixels: Ints) -> Ints:
    """List pairs of touching pixels. A diagonal counts only where no corner pixel joins the two."""
    flat, down = skeleton.ravel(), skeleton.shape[1]
    east, west, south = flat[pixels + 1], flat[pixels - 1], flat[pixels + down]
    touching = {
        1: east,
        down: south,
        down + 1: flat[pixels + down + 1] & ~east & ~south,
        down - 1: flat[pixels + down - 1] & ~west & ~south,
    }
    pairs = [
        np.column_stack([np.flatnonzero(here), np.searchsorted(pixels, pixels[here] + step)])
        for step, here in touching.items()
    ]
    return np.concatenate(pairs).astype(np.int32)


def _graph(edges: Ints, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size))


def _components(edges: Ints, size: int) -> Ints:
    return np.asarray(connected_components(_graph(edges, size), directed=False)[1])


def _walk(edges: Ints, size: int) -> tuple[Ints, Ints]:
    """List the nodes of unbranched paths and rings in order, path by path, and their counts."""
    path = _components(edges, size)
    paths, one_edge = np.unique(path[edges[:, 0]], return_index=True)
    is_ring = np.bincount(path[edges[:, 0]])[paths] == np.bincount(path)[paths]
    edges = np.delete(edges, one_edge[is_ring], axis=0)

    ends = np.flatnonzero(np.bincount(edges.ravel(), minlength=size) == 1)
    starts = ends[np.unique(path[ends], return_index=True)[1]]
    # One search from a node tied to every start meets each path's nodes in their order.
    tied = np.concatenate([edges, np.column_stack([np.full(len(starts), size), starts])])
    met = breadth_first_order(_graph(tied, size + 1), size, False, False)[1:]
    counts = np.bincount(path[met])
    return met[np.argsort(path[met], kind="stable")], counts[counts > 0]
