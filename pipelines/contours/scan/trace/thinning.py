"""From a mask of ink to ordered paths along its middle."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from skimage.morphology import skeletonize

from pipelines.contours.scan.ink import in_bands
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.support.arrays import Bools, Ints

_HALO_PX = 48  # only a blot wider than this is thinned differently at a seam


def centre_lines(mask: Bools, spur_px: float) -> tuple[Polylines, Bools]:
    """Trace ordered paths that end where lines meet, and mark their points next to a junction.

    Dead ends no longer than `spur_px` are pruned first, so that they do not cut a line.
    """
    skeleton = np.pad(in_bands(skeletonize, mask, _HALO_PX), 1)
    pixels = np.flatnonzero(skeleton)
    edges = _edges(skeleton, pixels)

    degrees = np.bincount(edges.ravel(), minlength=len(pixels))
    branch = _components(_without(edges, degrees > 2), len(pixels))
    is_spur = (np.bincount(branch) <= spur_px) & (np.bincount(branch, degrees <= 1) > 0)
    edges = _without(edges, is_spur[branch])

    is_junction = np.bincount(edges.ravel(), minlength=len(pixels)) > 2
    at_junction = is_junction[edges[:, 0]] | is_junction[edges[:, 1]]
    by_junction = np.zeros(len(pixels), bool)
    by_junction[edges[at_junction]] = True
    order, counts = _walk(_without(edges, is_junction), len(pixels))
    rows, columns = np.divmod(pixels[order], skeleton.shape[1])
    points = np.column_stack([columns, rows]) - 0.5
    return Polylines(points, counts, np.zeros(len(points))), by_junction[order]


def _without(edges: Ints, nodes: Bools) -> Ints:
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
