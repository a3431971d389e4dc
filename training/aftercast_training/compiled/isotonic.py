"""Exact isotonic distributional regression (Schulz and Lerch, section 3.1.3).

At each threshold, the fitted cdf is the antitonic regression of the indicators y <= threshold.
From one threshold to the next only a few indicators change, and the solution changes only near
them, so the solver for partial orders redoes just the blocks of equal value that a change reaches.

A node is a distinct covariate, and its weight is its number of cases. A level is the rank of a
distinct observation. A value of the cdf is kept as the fraction ones / weight of a block, so all
comparisons are of whole numbers and there is no tolerance.
"""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.minimum_cut import (
    Flow,
    new_flow,
    new_table,
    split_block,
    with_room,
)

#: The columns of a fraction, and of a block on the stack, which also has its first node
_ONES, _WEIGHT, _FIRST = range(3)
#: A jump is a row of node, level, and the ones and weight of the cdf from that level on.
_JUMP_COLUMNS = 4


@kernel
def _zero_fractions(size: int) -> Array:
    fractions = np.zeros((size, 2), np.int64)
    for node in range(size):
        fractions[node, _WEIGHT] = 1
    return fractions


@inlined
def _note_jump(
    jumps: Array, count: int, last: Array, node: int, level: int, ones: int, weight: int
) -> int:
    """Add a jump if the node's cdf differs from its `last` value. Returns the number of jumps."""
    if ones * last[node, _WEIGHT] == last[node, _ONES] * weight:
        return count
    last[node, _ONES] = ones
    last[node, _WEIGHT] = weight
    jumps[count, 0] = node
    jumps[count, 1] = level
    jumps[count, 2] = ones
    jumps[count, 3] = weight
    return count + 1


@inlined
def _ends_its_level(level_of: Array, case: int) -> bool:
    return case + 1 == len(level_of) or level_of[case + 1] != level_of[case]


@inlined
def _pool_adjacent_violators(ones: Array, weight: Array, stack: Array) -> int:
    """Fill `stack` with blocks of falling value, and return their number."""
    blocks = 0
    for node in range(len(weight)):
        first = node
        block_ones = ones[node]
        block_weight = weight[node]
        while blocks and (
            stack[blocks - 1, _ONES] * block_weight <= block_ones * stack[blocks - 1, _WEIGHT]
        ):
            blocks -= 1
            first = stack[blocks, _FIRST]
            block_ones += stack[blocks, _ONES]
            block_weight += stack[blocks, _WEIGHT]
        stack[blocks, _FIRST] = first
        stack[blocks, _ONES] = block_ones
        stack[blocks, _WEIGHT] = block_weight
        blocks += 1
    return blocks


@kernel
def solve_chain(node_of: Array, level_of: Array, weight: Array) -> Array:
    """The cdfs under a total order, in which each node lies below the next.

    Args:
        node_of: Each case's node, of shape (cases,).
        level_of: Each case's level, of shape (cases,), ascending.
        weight: Each node's number of cases, of shape (nodes,).

    Returns:
        The jumps of the cdfs by ascending level, as rows of (node, level, ones, weight).
    """
    size = len(weight)
    ones = np.zeros(size, np.int64)
    last = _zero_fractions(size)
    stack = np.zeros((size, 3), np.int64)
    jumps = new_table(size, _JUMP_COLUMNS)
    count = 0
    for case in range(len(node_of)):
        ones[node_of[case]] += 1
        if not _ends_its_level(level_of, case):
            continue
        level = level_of[case]
        blocks = _pool_adjacent_violators(ones, weight, stack)
        jumps = with_room(jumps, count + size)
        for block in range(blocks):
            end = stack[block + 1, _FIRST] if block + 1 < blocks else size
            block_ones = stack[block, _ONES]
            block_weight = stack[block, _WEIGHT]
            for node in range(stack[block, _FIRST], end):
                count = _note_jump(jumps, count, last, node, level, block_ones, block_weight)
    return jumps[:count]


@kernel
def direct_covers(at_most: Array) -> Array:
    """The pairs (lower, upper) of nodes with no node between them, of shape (pairs, 2).

    Args:
        at_most: Of shape (nodes, nodes): whether the row's node is at or below the column's. Each
            node comes after all nodes below it.
    """
    size = len(at_most)
    pairs = new_table(size, 2)
    count = 0
    for lower in range(size):
        direct = at_most[lower].copy()
        pairs = with_room(pairs, count + size)
        for upper in range(lower + 1, size):
            if direct[upper]:
                pairs[count, 0] = lower
                pairs[count, 1] = upper
                count += 1
                candidates = direct[upper:]
                above_upper = at_most[upper, upper:]
                for k in range(len(candidates)):
                    candidates[k] &= not above_upper[k]
    return pairs[:count]


@kernel
def _solve_part(
    nodes: Array,
    ones: Array,
    weight: Array,
    block_of: Array,
    value: Array,
    below: Array,
    flow: Flow,
) -> None:
    """The regression on some ascending nodes alone, by splitting each block at its mean.

    It sets their `value`, and their `block_of` to the first node of their block.
    """
    pending = [(0, len(nodes))]
    while pending:
        first, end = pending.pop()
        block = nodes[first:end]
        block_ones = 0
        block_weight = 0
        for node in block:
            block_ones += ones[node]
            block_weight += weight[node]
        for node in block:
            flow.surplus[node] = ones[node] * block_weight - block_ones * weight[node]

        is_mixed = 0 < block_ones < block_weight
        raised = split_block(block, below, flow) if is_mixed else 0
        if raised:
            pending.append((first, first + raised))
            pending.append((first + raised, end))
            continue
        for node in block:
            value[node, _ONES] = block_ones
            value[node, _WEIGHT] = block_weight
            # At 0 and 1 nothing ties the nodes together, so each is a block of its own.
            block_of[node] = block[0] if is_mixed else node


@inlined
def _mark_violations(
    nodes: Array, value: Array, block_of: Array, starts: Array, neighbours: Array, stale: Array
) -> bool:
    """Mark as stale the blocks on both sides wherever the cdf rises with the order, if anywhere."""
    found = False
    for node in nodes:
        for other in neighbours[starts[node] : starts[node + 1]]:
            own = value[node, _ONES] * value[other, _WEIGHT]
            theirs = value[other, _ONES] * value[node, _WEIGHT]
            rises = own > theirs if other < node else own < theirs
            if rises:
                stale[block_of[node]] = True
                stale[block_of[other]] = True
                found = True
    return found


@kernel
def solve_partial(
    node_of: Array, level_of: Array, weight: Array, below: Array, starts: Array, neighbours: Array
) -> Array:
    """The cdfs under a partial order, in which each node comes after all nodes below it.

    Args:
        node_of: Each case's node, of shape (cases,).
        level_of: Each case's level, of shape (cases,), ascending.
        weight: Each node's number of cases, of shape (nodes,).
        below: Of shape (nodes, words): the bit set of the nodes at or below each.
        starts: Of shape (nodes + 1,): where each node's `neighbours` begin.
        neighbours: The nodes directly above or below each node, joined.

    Returns:
        The jumps of the cdfs by ascending level, as rows of (node, level, ones, weight).
    """
    size = len(weight)
    ones = np.zeros(size, np.int64)
    value = _zero_fractions(size)
    last = _zero_fractions(size)
    block_of = np.arange(size)
    stale = np.zeros(size, np.bool_)
    room_for_nodes = np.zeros(size, np.int64)
    flow = new_flow(size, below.shape[1])
    jumps = new_table(size, _JUMP_COLUMNS)
    count = 0
    for case in range(len(node_of)):
        ones[node_of[case]] += 1
        stale[block_of[node_of[case]]] = True
        if not _ends_its_level(level_of, case):
            continue

        # Each block is optimal by itself, so the whole is once no two blocks are out of order.
        out_of_order = True
        while out_of_order:
            stale_count = 0
            for node in range(size):
                if stale[block_of[node]]:
                    room_for_nodes[stale_count] = node
                    stale_count += 1
            nodes = room_for_nodes[:stale_count]
            _solve_part(nodes, ones, weight, block_of, value, below, flow)
            for node in nodes:
                stale[node] = False
            out_of_order = _mark_violations(nodes, value, block_of, starts, neighbours, stale)

        jumps = with_room(jumps, count + size)
        for node in range(size):
            count = _note_jump(
                jumps, count, last, node, level_of[case], value[node, _ONES], value[node, _WEIGHT]
            )
    return jumps[:count]
