"""Regression trees on binned inputs.

Most nodes of a deep tree are small, and clearing or scanning 256 bins for each would cost more
than filling them. A bit mask of the bins in use lets a node touch only those.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from aftercast.arrays import Array
from aftercast_training.compiled import bit_sets
from aftercast_training.compiled.bit_sets import WORD_BITS
from aftercast_training.compiled.jit import inlined, kernel

#: A bin's number fits in a byte.
BINS = 256
_MASK_WORDS = BINS // WORD_BITS
_LEAF = -1
_NO_INPUT = -1
#: The linear congruential generator of Knuth's MMIX
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_HALF_WORD = np.uint64(32)
#: The columns of a node's histogram: the cases' summed weight, and their weighted sum of y
_WEIGHT, _SUM = range(2)
#: The columns of a node's span: where its cases begin and end among the rows, and its depth
_FIRST, _END, _DEPTH = range(3)


class Limits(NamedTuple):
    """How a tree grows. A case counts as often as the bootstrap drew it."""

    #: The number of inputs that a split tries
    tries: int
    #: A node of at most this many cases is not split.
    node_size: int
    #: The fewest cases in a leaf
    leaf_size: int
    depth: int


class _Tree(NamedTuple):
    """Each of shape (nodes,), breadth first."""

    split_input: Array
    #: The last bin that goes left
    split_bin: Array
    #: The right child follows the left one.
    left_child: Array
    mean: Array


@inlined
def _random_below(state: Array, limit: int) -> int:
    """A draw from the tree's own generator, so that a tree depends on its seed alone."""
    state[0] = state[0] * _MULTIPLIER + _INCREMENT
    high_bits = state[0] >> _HALF_WORD
    return int((high_bits * np.uint64(limit)) >> _HALF_WORD)


@inlined
def _best_cut(
    bins: Array,
    rows: Array,
    weight: Array,
    weighted_y: Array,
    total_weight: float,
    total_sum: float,
    leaf_size: int,
    histogram: Array,
    used: Array,
) -> tuple[float, int]:
    """The merit and last left bin of the best cut of one input. No cut has the merit -1.

    The merit is the fall in the squared error, times the node's weight. `histogram` and the mask
    `used` are scratch, which comes and is left all zero.
    """
    for i in range(len(rows)):
        at = bins[rows[i]]
        histogram[at, _WEIGHT] += weight[i]
        histogram[at, _SUM] += weighted_y[i]
        used[bit_sets.word_of(at)] |= bit_sets.bit_of(at)

    best_merit = -1.0
    best_cut = 0
    left_weight = 0.0
    left_sum = 0.0
    previous_bin = 0
    for word in range(_MASK_WORDS):
        bits = used[word]
        used[word] = 0
        while bits:
            at = np.uint64(WORD_BITS * word) + trailing_zeros(bits)
            bits &= bits - np.uint64(1)  # Clears the lowest bit.
            right_weight = total_weight - left_weight
            if left_weight >= leaf_size and right_weight >= leaf_size:
                imbalance = left_sum * total_weight - total_sum * left_weight
                merit = imbalance**2 / (left_weight * right_weight)
                if merit > best_merit:
                    best_merit = merit
                    best_cut = (previous_bin + int(at) - 1) // 2  # Halfway across empty bins
            left_weight += histogram[at, _WEIGHT]
            left_sum += histogram[at, _SUM]
            previous_bin = int(at)
            histogram[at, _WEIGHT] = 0.0
            histogram[at, _SUM] = 0.0
    return best_merit, best_cut


@inlined
def _partition(rows: Array, bins: Array, last_left_bin: int) -> int:
    """Move the rows that go left to the front, and return their number."""
    left = 0
    for i in range(len(rows)):
        if bins[rows[i]] <= last_left_bin:
            rows[i], rows[left] = rows[left], rows[i]
            left += 1
    return left


@inlined
def _set_span(span: Array, node: int, first: int, end: int, depth: int) -> None:
    span[node, _FIRST] = first
    span[node, _END] = end
    span[node, _DEPTH] = depth


@kernel
def _grow(bins: Array, y: Array, draws: Array, limits: Limits, state: Array) -> _Tree:
    """One tree, on cases that each count `draws` times."""
    rows = np.nonzero(draws)[0].astype(np.uint32)
    most_nodes = 2 * len(rows)
    split_input = np.full(most_nodes, _LEAF, np.int16)
    split_bin = np.zeros(most_nodes, np.uint8)
    left_child = np.zeros(most_nodes, np.int32)
    mean = np.zeros(most_nodes)
    span = np.zeros((most_nodes, 3), np.int32)

    weight = np.empty(len(rows))
    weighted_y = np.empty(len(rows))
    histogram = np.zeros((BINS, 2))
    used = np.zeros(_MASK_WORDS, np.uint64)
    inputs = np.arange(len(bins))

    span[0, _END] = len(rows)
    node = 0
    node_count = 1
    while node < node_count:
        first = span[node, _FIRST]
        end = span[node, _END]
        depth = span[node, _DEPTH]
        own = rows[first:end]
        total_weight = 0.0
        total_sum = 0.0
        varies = False
        for i in range(len(own)):
            weight[i] = draws[own[i]]
            weighted_y[i] = weight[i] * y[own[i]]
            total_weight += weight[i]
            total_sum += weighted_y[i]
            varies |= y[own[i]] != y[own[0]]
        mean[node] = total_sum / total_weight

        may_split = varies and total_weight > limits.node_size and depth < limits.depth
        best_merit = 0.0
        for k in range(limits.tries if may_split else 0):
            # One step of a Fisher-Yates shuffle, so that no input is tried twice.
            other = k + _random_below(state, len(inputs) - k)
            inputs[k], inputs[other] = inputs[other], inputs[k]
            merit, cut = _best_cut(
                bins[inputs[k]],
                own,
                weight,
                weighted_y,
                total_weight,
                total_sum,
                limits.leaf_size,
                histogram,
                used,
            )
            if merit > best_merit:
                best_merit = merit
                split_input[node] = inputs[k]
                split_bin[node] = cut

        if split_input[node] != _LEAF:
            middle = first + _partition(own, bins[split_input[node]], split_bin[node])
            left_child[node] = node_count
            _set_span(span, node_count, first, middle, depth + 1)
            _set_span(span, node_count + 1, middle, end, depth + 1)
            node_count += 2
        node += 1
    return _Tree(
        split_input[:node_count], split_bin[:node_count], left_child[:node_count], mean[:node_count]
    )


@inlined
def _leaf(bins: Array, tree: _Tree, case: int, swapped: int, donor: int) -> int:
    """The leaf of a case that takes the input `swapped` from the case `donor`."""
    node = 0
    while tree.split_input[node] != _LEAF:
        asked = tree.split_input[node]
        goes_right = bins[asked, donor if asked == swapped else case] > tree.split_bin[node]
        node = tree.left_child[node] + goes_right
    return node


@kernel
def _add_importance(
    bins: Array, y: Array, tree: _Tree, leaf: Array, draws: Array, state: Array, importance: Array
) -> None:
    """Add each input's rise in the out-of-bag mean squared error when it is shuffled."""
    left_out: Array = np.nonzero(draws == 0)[0]
    last_shuffled_for = np.full(len(bins), -1)
    for case in left_out:
        error = (tree.mean[leaf[case]] - y[case]) ** 2
        # Only the inputs on a case's own path can change its leaf.
        node = 0
        while tree.split_input[node] != _LEAF:
            asked = tree.split_input[node]
            if last_shuffled_for[asked] != case:
                last_shuffled_for[asked] = case
                donor = left_out[_random_below(state, len(left_out))]
                shuffled_error = (tree.mean[_leaf(bins, tree, case, asked, donor)] - y[case]) ** 2
                importance[asked] += (shuffled_error - error) / len(left_out)
            goes_right = bins[asked, case] > tree.split_bin[node]
            node = tree.left_child[node] + goes_right


@kernel
def grow_tree(
    bins: Array, y: Array, levels: Array, limits: Limits, seed: int, importance: Array
) -> tuple[Array, Array, Array, Array]:
    """A tree on a bootstrap sample, split so as to lower the squared error the most.

    The leaves hold all cases, drawn or not, as Meinshausen's weights require.

    Args:
        bins: Each input's bin, of shape (inputs, cases), as bytes.
        y: The target, of shape (cases,).
        levels: What the leaves keep of each case, of shape (cases,).
        limits: How the tree grows.
        seed: Decides the sample, the inputs tried and the shuffles.
        importance: Of shape (inputs,), or empty to skip it. Gains each input's rise in the
            out-of-bag mean squared error when it is shuffled.

    Returns:
        Each node's input (-1 for a leaf) and last left bin, breadth first; each leaf's number of
        cases; and the cases' levels, leaf by leaf.

    Source: Schulz and Lerch, section 3.2.2.
    """
    count = len(y)
    state = np.full(1, seed, np.uint64)
    draws = np.zeros(count, np.int32)
    for _ in range(count):
        draws[_random_below(state, count)] += 1
    tree = _grow(bins, y, draws, limits, state)

    # A counting sort of the levels by leaf
    leaf = np.empty(count, np.int32)
    sizes = np.zeros(len(tree.split_input), np.int64)
    for case in range(count):
        leaf[case] = _leaf(bins, tree, case, _NO_INPUT, case)
        sizes[leaf[case]] += 1
    next_place = np.cumsum(sizes) - sizes
    leaf_levels = np.empty(count, np.uint16)
    for case in range(count):
        leaf_levels[next_place[leaf[case]]] = levels[case]
        next_place[leaf[case]] += 1

    if len(importance):
        _add_importance(bins, y, tree, leaf, draws, state, importance)
    leaf_sizes = sizes[tree.split_input == _LEAF]
    return tree.split_input.copy(), tree.split_bin.copy(), leaf_sizes, leaf_levels
