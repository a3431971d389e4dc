"""Which nodes of a block lie above its mean in an isotonic regression, by a maximum flow.

A node whose own data lie above the mean has a surplus, and one whose data lie below has a
deficit. Sources ship their surplus to sinks in deficit that are below them in the order. What
cannot be shipped, by any rerouting, marks a minimum cut.
"""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled.bit_sets import bit_of, highest_in_both, word_of
from aftercast_training.compiled.jit import inlined, kernel

#: The columns of a shipment. `_EARLIER` is the shipment before it to the same sink, or -1.
_SOURCE, _AMOUNT, _SINK, _EARLIER = range(4)
#: A table starts with this many rows a node, and grows if it needs more.
_FIRST_ROWS_PER_NODE = 4


class Flow(NamedTuple):
    """The arrays that `split_block` works in, made once and used for every block."""

    # Bit sets of sinks
    #: Still in deficit
    wanting: Array
    #: Not yet found to be a dead end
    alive: Array
    #: Alive, and not yet visited by the current search
    unseen: Array
    #: The bit set of all nodes at or below a source that cannot ship its surplus
    stuck: Array

    # Of shape (nodes,)
    #: Negative for a deficit
    surplus: Array
    #: A sink's latest shipment, or -1
    latest: Array
    #: The number of the last search that reached a source
    seen_in: Array
    #: The source from which that search came, and the shipment which that one would take over
    came_from: Array
    came_by: Array
    #: The sources that the current search has reached, in order
    queue: Array


@kernel
def new_flow(size: int, words: int) -> Flow:
    """Room for `size` nodes, whose bit sets have this many words."""
    return Flow(
        wanting=np.zeros(words, np.uint64),
        alive=np.zeros(words, np.uint64),
        unseen=np.zeros(words, np.uint64),
        stuck=np.zeros(words, np.uint64),
        surplus=np.zeros(size, np.int64),
        latest=np.zeros(size, np.int64),
        seen_in=np.zeros(size, np.int64),
        came_from=np.zeros(size, np.int64),
        came_by=np.zeros(size, np.int64),
        queue=np.zeros(size, np.int64),
    )


@inlined
def new_table(nodes: int, columns: int) -> Array:
    """A table of whole numbers, to be filled row by row and enlarged by `with_room`."""
    return np.empty((_FIRST_ROWS_PER_NODE * nodes, columns), np.int32)


@kernel
def with_room(table: Array, rows: int) -> Array:
    """The table itself if it has this many rows, or else a larger copy."""
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, table.shape[1]), np.int32)
    for i in range(len(table)):
        for j in range(table.shape[1]):
            larger[i, j] = table[i, j]
    return larger


@inlined
def _reroute(
    source: int, search: int, bottom: int, below: Array, shipments: Array, flow: Flow
) -> tuple[int, int, int]:
    """Search breadth first for a way to ship from a source whose own sinks are all full.

    It can take over another source's shipment to one of them, if that one can ship elsewhere.
    Returns the wanting sink at the end of such a path or -1, the source that reaches it, and the
    length of the queue.
    """
    flow.queue[0] = source
    flow.seen_in[source] = search
    queued = 1
    visited = 0
    sink = -1
    supplier = source
    while sink < 0 and visited < queued:
        node = flow.queue[visited]
        visited += 1
        while sink < 0:
            full_sink = highest_in_both(below[node], flow.unseen, node, bottom)
            if full_sink < 0:
                break
            flow.unseen[word_of(full_sink)] ^= bit_of(full_sink)
            shipment = flow.latest[full_sink]
            while sink < 0 and shipment >= 0:
                supplier = shipments[shipment, _SOURCE]
                if shipments[shipment, _AMOUNT] > 0 and flow.seen_in[supplier] != search:
                    flow.seen_in[supplier] = search
                    flow.came_from[supplier] = node
                    flow.came_by[supplier] = shipment
                    flow.queue[queued] = supplier
                    queued += 1
                    sink = highest_in_both(below[supplier], flow.wanting, supplier, bottom)
                shipment = shipments[shipment, _EARLIER]
    return sink, supplier, queued


@inlined
def _ship(source: int, supplier: int, sink: int, shipments: Array, count: int, flow: Flow) -> int:
    """Ship all that the path from `source` by `supplier` to `sink` can carry.

    Returns the number of shipments, which was `count`.
    """
    amount = min(flow.surplus[source], -flow.surplus[sink])
    node = supplier
    while node != source:
        amount = min(amount, shipments[flow.came_by[node], _AMOUNT])
        node = flow.came_from[node]
    flow.surplus[source] -= amount
    flow.surplus[sink] += amount
    if flow.surplus[sink] == 0:
        flow.wanting[word_of(sink)] ^= bit_of(sink)

    # Back along the path, each source ships to its new sink and as much less to its old one.
    while True:
        shipments[count, _SOURCE] = supplier
        shipments[count, _AMOUNT] = amount
        shipments[count, _SINK] = sink
        shipments[count, _EARLIER] = flow.latest[sink]
        flow.latest[sink] = count
        count += 1
        if supplier == source:
            break
        taken_over = flow.came_by[supplier]
        shipments[taken_over, _AMOUNT] -= amount
        sink = shipments[taken_over, _SINK]
        supplier = flow.came_from[supplier]
    return count


@inlined
def _move_to_front(nodes: Array, chosen: Array, scratch: Array) -> int:
    """Put the nodes in the bit set `chosen` first, keeping each side's order, and count them."""
    front = 0
    rest = 0
    for node in nodes:
        if chosen[word_of(node)] & bit_of(node):
            nodes[front] = node
            front += 1
        else:
            scratch[rest] = node
            rest += 1
    for k in range(rest):
        nodes[front + k] = scratch[k]
    return front


@kernel
def split_block(nodes: Array, below: Array, flow: Flow) -> int:
    """Move to the front the nodes that belong above the block's mean, and return their number.

    The lowest source ships first, to the highest sink, which leaves little to reroute when the
    order is close to a chain.

    Args:
        nodes: The block, ascending.
        below: Of shape (all nodes, words): the bit set of the nodes at or below each.
        flow: With the `surplus` of these nodes set, and summing to zero.
    """
    bottom = nodes[0]
    words = range(word_of(bottom), word_of(nodes[-1]) + 1)
    for word in words:
        flow.wanting[word] = 0
        flow.alive[word] = 0
        flow.stuck[word] = 0
    for node in nodes:
        flow.latest[node] = -1
        flow.seen_in[node] = 0
        if flow.surplus[node] < 0:
            flow.wanting[word_of(node)] |= bit_of(node)
            flow.alive[word_of(node)] |= bit_of(node)

    shipments = new_table(len(nodes), 4)
    count = 0
    search = 0
    for source in nodes:
        while flow.surplus[source] > 0:
            sink = highest_in_both(below[source], flow.wanting, source, bottom)
            supplier = source
            reached = 1
            if sink < 0:
                search += 1
                for word in words:
                    flow.unseen[word] = flow.alive[word]
                sink, supplier, reached = _reroute(source, search, bottom, below, shipments, flow)
            if sink < 0:  # No later search can get any further through these nodes.
                for word in words:
                    flow.alive[word] = flow.unseen[word]
                    for k in range(reached):
                        flow.stuck[word] |= below[flow.queue[k], word]
                break
            if count + reached > len(shipments):
                shipments = with_room(shipments, count + reached)
            count = _ship(source, supplier, sink, shipments, count, flow)
    return _move_to_front(nodes, flow.stuck, flow.queue)
