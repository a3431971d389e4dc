"""Exact isotonic distributional regression.

At each threshold, the fitted cdf is the antitonic regression of the indicators y <= threshold.
From one threshold to the next only a few indicators change, and the solution changes only near
them, so the solver for partial orders redoes just the blocks of equal value that a change reaches.
All comparisons are of whole numbers, so there is no tolerance.

Both return the jumps of the cdfs as rows of (node, level, numerator, denominator).
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined, kernel


@kernel
def _with_room(jumps: Array, needed: int) -> Array:
    if needed <= len(jumps):
        return jumps
    larger = np.empty((2 * needed, 4), np.int32)
    for i in range(len(jumps)):
        for j in range(4):
            larger[i, j] = jumps[i, j]
    return larger


@inlined
def _note_jump(
    jumps: Array, count: int, last: Array, node: int, level: int, ones: int, weight: int
) -> int:
    if ones * last[node, 1] == last[node, 0] * weight:
        return count
    last[node, 0], last[node, 1] = ones, weight
    jumps[count, 0], jumps[count, 1], jumps[count, 2], jumps[count, 3] = node, level, ones, weight
    return count + 1


@kernel
def _before_any_jump(size: int) -> Array:
    last = np.zeros((size, 2), np.int64)
    for node in range(size):
        last[node, 1] = 1
    return last


@kernel
def solve_chain(node_of: Array, level_of: Array, weight: Array) -> Array:
    """Under a total order, by pooling adjacent violators. The cases come by ascending level."""
    size = len(weight)
    ones, last = np.zeros(size, np.int64), _before_any_jump(size)
    stack, jumps, count = np.zeros((size, 3), np.int64), np.empty((4 * size, 4), np.int32), 0
    for case in range(len(node_of)):
        ones[node_of[case]] += 1
        if case + 1 < len(node_of) and level_of[case + 1] == level_of[case]:
            continue
        top = 0
        for node in range(size):
            first, own, total = node, ones[node], weight[node]
            while top and stack[top - 1, 1] * total <= own * stack[top - 1, 2]:
                top -= 1
                first, own, total = stack[top, 0], own + stack[top, 1], total + stack[top, 2]
            stack[top, 0], stack[top, 1], stack[top, 2] = first, own, total
            top += 1
        jumps = _with_room(jumps, count + size)
        for block in range(top):
            for node in range(stack[block, 0], stack[block + 1, 0] if block + 1 < top else size):
                count = _note_jump(
                    jumps, count, last, node, level_of[case], stack[block, 1], stack[block, 2]
                )
    return jumps[:count]


@kernel
def direct_covers(at_most: Array) -> Array:
    """The pairs (lower, upper) with no node between them. The nodes are in an order that fits."""
    size = len(at_most)
    pairs, count = np.empty((4 * size, 4), np.int32), 0
    for lower in range(size):
        direct = at_most[lower].copy()
        pairs = _with_room(pairs, count + size)
        for upper in range(lower + 1, size):
            if direct[upper]:
                pairs[count, 0], pairs[count, 1] = lower, upper
                count += 1
                rest, beyond = direct[upper:], at_most[upper, upper:]
                for k in range(len(rest)):
                    rest[k] &= not beyond[k]
    return pairs[:count, :2]


@inlined
def _bit(node: int) -> np.uint64:
    return np.uint64(1) << np.uint64(node & 63)


@inlined
def _highest(first: Array, second: Array, top: int, bottom: int) -> int:
    """The highest node in both sets, or -1."""
    for word in range(top >> 6, (bottom >> 6) - 1, -1):
        if first[word] & second[word]:
            return int(64 * word + 63 - np.int64(leading_zeros(first[word] & second[word])))
    return -1


@kernel
def _raised(nodes: Array, below: Array, sets: Array, scratch: Array) -> int:
    """Move to the front the nodes that belong above the block's mean, and return their number.

    Nodes with a surplus ship it to nodes in deficit below them. What cannot be shipped, by any
    rerouting, marks a minimum cut. Sets of nodes are bit masks. The lowest source ships first, to
    the highest sink, which leaves little to reroute when the order is close to a chain.
    """
    wanting, alive, unseen, stuck = sets[0], sets[1], sets[2], sets[3]
    surplus, head, came_from, came_by, queue, seen = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
        scratch[5],
    )
    bottom, words, search = nodes[0], range(nodes[0] >> 6, (nodes[-1] >> 6) + 1), 0
    for word in words:
        wanting[word], alive[word], stuck[word] = 0, 0, 0
    for node in nodes:
        head[node], seen[node] = -1, 0
        if surplus[node] < 0:
            wanting[node >> 6] |= _bit(node)
            alive[node >> 6] |= _bit(node)
    # Each shipment: its source, its amount, its sink, and the sink's shipment before it.
    shipments, count = np.empty((4 * len(nodes), 4), np.int32), 0
    for source in nodes:
        while surplus[source] > 0:
            search += 1
            queue[0], size, at, last = source, 1, 0, source
            sink, seen[source] = _highest(below[source], wanting, source, bottom), search
            for word in words if sink < 0 else range(0):
                unseen[word] = alive[word]
            while sink < 0 and at < size:
                node = queue[at]
                at += 1
                while sink < 0:
                    full = _highest(below[node], unseen, node, bottom)
                    if full < 0:
                        break
                    unseen[full >> 6] ^= _bit(full)
                    shipment = head[full]
                    while sink < 0 and shipment >= 0:
                        last = shipments[shipment, 0]
                        if shipments[shipment, 1] > 0 and seen[last] != search:
                            seen[last], came_from[last], came_by[last] = search, node, shipment
                            queue[size], size = last, size + 1
                            sink = _highest(below[last], wanting, last, bottom)
                        shipment = shipments[shipment, 3]
            if sink < 0:  # No later search can get any further through these nodes.
                for word in words:
                    alive[word] = unseen[word]
                    for k in range(size):
                        stuck[word] |= below[queue[k], word]
                break
            amount, node = min(surplus[source], -surplus[sink]), last
            while node != source:
                amount, node = min(amount, shipments[came_by[node], 1]), came_from[node]
            surplus[source] -= amount
            surplus[sink] += amount
            if surplus[sink] == 0:
                wanting[sink >> 6] ^= _bit(sink)
            if count + size > len(shipments):
                shipments = _with_room(shipments, count + size)
            while True:
                shipments[count, 0], shipments[count, 1] = last, amount
                shipments[count, 2], shipments[count, 3] = sink, head[sink]
                head[sink], count = count, count + 1
                if last == source:
                    break
                shipments[came_by[last], 1] -= amount
                sink, last = shipments[came_by[last], 2], came_from[last]
    front, rest = 0, 0
    for node in nodes:
        if stuck[node >> 6] & _bit(node):
            nodes[front], front = node, front + 1
        else:
            queue[rest], rest = node, rest + 1
    for k in range(rest):
        nodes[front + k] = queue[k]
    return front


@kernel
def _solve_part(
    nodes: Array,
    ones: Array,
    weight: Array,
    block_of: Array,
    value: Array,
    below: Array,
    sets: Array,
    scratch: Array,
) -> None:
    """The regression on some ascending nodes alone, by splitting each block at its mean."""
    pending = [(0, len(nodes))]
    while pending:
        first, end = pending.pop()
        block, own, total = nodes[first:end], 0, 0
        for node in block:
            own, total = own + ones[node], total + weight[node]
        for node in block:
            scratch[0, node] = ones[node] * total - own * weight[node]
        front = _raised(block, below, sets, scratch) if 0 < own < total else 0
        if front:
            pending.append((first, first + front))
            pending.append((first + front, end))
            continue
        for node in block:
            value[node, 0], value[node, 1] = own, total
            # At 0 and 1 nothing ties the nodes together, so each is a block of its own.
            block_of[node] = block[0] if 0 < own < total else node


@kernel
def solve_partial(
    node_of: Array, level_of: Array, weight: Array, below: Array, starts: Array, neighbours: Array
) -> Array:
    """Under a partial order. The cases come by ascending level.

    A node comes after all nodes below it, and `below` holds those, and itself, as a bit mask. Its
    direct neighbours, on both sides, begin at `starts` in `neighbours`.
    """
    size = len(weight)
    ones, block_of, nodes = np.zeros(size, np.int64), np.arange(size), np.zeros(size, np.int64)
    value, last = _before_any_jump(size), _before_any_jump(size)
    sets, scratch = np.zeros((4, below.shape[1]), np.uint64), np.zeros((6, size), np.int64)
    changing, jumps, count = np.zeros(size, np.bool_), np.empty((4 * size, 4), np.int32), 0
    for case in range(len(node_of)):
        ones[node_of[case]] += 1
        changing[block_of[node_of[case]]] = True
        if case + 1 < len(node_of) and level_of[case + 1] == level_of[case]:
            continue
        in_order = False
        while not in_order:
            held = 0
            for node in range(size):
                if changing[block_of[node]]:
                    nodes[held], held = node, held + 1
            _solve_part(nodes[:held], ones, weight, block_of, value, below, sets, scratch)
            for node in nodes[:held]:
                changing[node] = False
            # Each block is optimal by itself, so the whole is once no two blocks are out of order.
            in_order = True
            for node in nodes[:held]:
                for other in neighbours[starts[node] : starts[node + 1]]:
                    above = value[node, 0] * value[other, 1] - value[other, 0] * value[node, 1]
                    if above > 0 if other < node else above < 0:
                        changing[block_of[node]], changing[block_of[other]], in_order = (
                            True,
                            True,
                            False,
                        )
        jumps = _with_room(jumps, count + size)
        for node in range(size):
            count = _note_jump(
                jumps, count, last, node, level_of[case], value[node, 0], value[node, 1]
            )
    return jumps[:count]
