"""Regression trees on binned inputs.

Most nodes of a deep tree are small, and clearing or scanning 256 bins for each would cost more
than filling them. A bit mask of the bins in use lets a node touch only those.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined, kernel

_LEAF = -1
_ONE = np.uint64(1)


@inlined
def _random_below(state: Array, limit: int) -> int:
    """A linear congruential generator, so that a tree depends on its seed alone."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(((state[0] >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))


@inlined
def _best_cut(
    bins: Array,
    rows: Array,
    weight: Array,
    weighted: Array,
    totals: tuple[float, float],
    least_leaf: int,
    sums: Array,
    used: Array,
) -> tuple[float, int]:
    """The merit and last left bin of the best cut of one input. No cut has the merit -1."""
    for i in range(len(rows)):
        at = bins[rows[i]]
        sums[at, 0] += weight[i]
        sums[at, 1] += weighted[i]
        used[at >> 6] |= _ONE << np.uint64(at & 63)
    best, cut, left, left_sum, before = -1.0, 0, 0.0, 0.0, 0
    for word in range(4):
        bits, used[word] = used[word], 0
        while bits:
            at = np.uint64(64 * word) + trailing_zeros(bits)
            bits &= bits - _ONE
            right = totals[0] - left
            if left >= least_leaf and right >= least_leaf:
                merit = (left_sum * totals[0] - totals[1] * left) ** 2 / (left * right)
                if merit > best:
                    best, cut = merit, (before + int(at) - 1) // 2
            left, left_sum, before = left + sums[at, 0], left_sum + sums[at, 1], int(at)
            sums[at, 0], sums[at, 1] = 0.0, 0.0
    return best, cut


@kernel
def _grow(
    bins: Array, y: Array, draws: Array, limits: tuple[int, int, int, int], state: Array
) -> tuple[Array, Array, Array, Array]:
    """One tree, breadth first: each node's input, last left bin, first child and mean."""
    tries, least_node, least_leaf, most_depth = limits
    rows = np.nonzero(draws)[0].astype(np.uint32)
    most = 2 * len(rows)
    split_input, split_bin = np.full(most, _LEAF, np.int16), np.zeros(most, np.uint8)
    child, mean, span = np.zeros(most, np.int32), np.zeros(most), np.zeros((most, 3), np.int32)
    weight, weighted = np.empty(len(rows)), np.empty(len(rows))
    sums, used, order = np.zeros((256, 2)), np.zeros(4, np.uint64), np.arange(len(bins))
    span[0, 1], node, nodes = len(rows), 0, 1
    while node < nodes:
        first, end, depth = span[node, 0], span[node, 1], span[node, 2]
        own, total, total_sum, varies = rows[first:end], 0.0, 0.0, False
        for i in range(len(own)):
            weight[i] = draws[own[i]]
            weighted[i] = weight[i] * y[own[i]]
            total, total_sum = total + weight[i], total_sum + weighted[i]
            varies |= y[own[i]] != y[own[0]]
        mean[node], best = total_sum / total, 0.0
        for k in range(tries if varies and total > least_node and depth < most_depth else 0):
            other = k + _random_below(state, len(order) - k)
            order[k], order[other] = order[other], order[k]
            merit, cut = _best_cut(
                bins[order[k]], own, weight, weighted, (total, total_sum), least_leaf, sums, used
            )
            if merit > best:
                best, split_input[node], split_bin[node] = merit, order[k], cut
        if split_input[node] != _LEAF:
            column, middle = bins[split_input[node]], 0
            for i in range(len(own)):
                if column[own[i]] <= split_bin[node]:
                    own[i], own[middle] = own[middle], own[i]
                    middle += 1
            child[node] = nodes
            span[nodes, 0], span[nodes, 1], span[nodes, 2] = first, first + middle, depth + 1
            span[nodes + 1, 0], span[nodes + 1, 1], span[nodes + 1, 2] = (
                first + middle,
                end,
                depth + 1,
            )
            nodes += 2
        node += 1
    return split_input[:nodes], split_bin[:nodes], child[:nodes], mean[:nodes]


@inlined
def _leaf(
    bins: Array, tree: tuple[Array, Array, Array, Array], case: int, swapped: int, donor: int
) -> int:
    """The leaf of a case that takes the input `swapped` from the case `donor`."""
    node = 0
    while tree[0][node] != _LEAF:
        at = tree[0][node]
        node = tree[2][node] + (bins[at, donor if at == swapped else case] > tree[1][node])
    return node


@kernel
def grow_tree(
    bins: Array,
    y: Array,
    levels: Array,
    limits: tuple[int, int, int, int],
    seed: int,
    importance: Array,
) -> tuple[Array, Array, Array, Array]:
    """A tree on a bootstrap sample: its nodes' inputs and bins, its leaves' sizes and levels.

    The leaves hold all cases, drawn or not, as Meinshausen's weights require. Unless it is empty,
    `importance` gains each input's rise in out-of-bag squared error when it is shuffled.
    """
    count, state = len(y), np.full(1, seed, np.uint64)
    draws = np.zeros(count, np.int32)
    for _ in range(count):
        draws[_random_below(state, count)] += 1
    tree = _grow(bins, y, draws, limits, state)
    leaf, sizes = np.empty(count, np.int32), np.zeros(len(tree[0]) + 1, np.int64)
    for case in range(count):
        leaf[case] = _leaf(bins, tree, case, _LEAF, case)
        sizes[leaf[case] + 1] += 1
    place, ordered = np.cumsum(sizes), np.empty(count, np.uint16)
    for case in range(count):
        ordered[place[leaf[case]]] = levels[case]
        place[leaf[case]] += 1

    left_out, seen = np.nonzero(draws == 0)[0], np.full(len(bins), -1)
    for case in left_out if len(importance) else left_out[:0]:
        error, node = (tree[3][leaf[case]] - y[case]) ** 2, 0
        while tree[0][node] != _LEAF:  # Only the inputs on a case's own path can change its leaf.
            at = tree[0][node]
            if seen[at] != case:
                seen[at], donor = case, left_out[_random_below(state, len(left_out))]
                other = (tree[3][_leaf(bins, tree, case, at, donor)] - y[case]) ** 2
                importance[at] += (other - error) / len(left_out)
            node = tree[2][node] + (bins[at, case] > tree[1][node])
    return tree[0].copy(), tree[1].copy(), sizes[1:][tree[0] == _LEAF], ordered
