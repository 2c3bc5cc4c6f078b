"""Newton's method on heads and flows, step by step, and the derivatives that its factors give.

A step's state is one vector: the head at every node, then the flow in every link.
"""

import numpy as np

from paretoflow._hydraulics.laws import (
    DARCY,
    LEAST_SLOPE,
    MINOR,
    SMOOTHING,
    A,
    B,
    common_loss,
    inlined,
    kernel,
    other_loss,
    outflow,
)
from paretoflow._hydraulics.sparse import factorise, substitute

# Columns of the link table. The slots are those of the start's and the end's matrix column.
START, END, LAW, START_SLOT, END_SLOT = range(5)

# A link's mode at a step: any of three flags, plus at most one way to regulate.
CLOSED = 1
FORWARD_ONLY = 2
BACKWARD_ONLY = 4
REDUCE = 8  # a PRV
SUSTAIN = 16  # a PSV
LIMIT_FLOW = 24  # an FCV
REDUCE_AT_START = 32  # a PRV in front of a pipe, for forward flow
REDUCE_AT_END = 40  # the same, for backward flow
_REGULATION = 56  # the bits that hold the way to regulate

# The status that a link takes within its mode.
OPEN = 0
SHUT = 1
ACTIVE = 2

# Rows of `linear`: flow per metre of loss, of start head and of end head; the loss's curvature.
CONDUCTANCE, BY_START, BY_END, BEND = range(4)

_SHUT_SLOPE = 1e8 * 0.3048 / 28.317  # as in EPANET, a closed link is a very resistant one
# A status changes only beyond these, so that rounding cannot flip it back and forth.
_FLOW_TOLERANCE = 1e-6  # L/s
_HEAD_TOLERANCE = 1e-7  # m
# Statuses change freely in the first iterations, which is fast but can cycle. After those they
# change only at a balanced state, and in the end only one at a time.
_FREE_ITERATIONS = 8
_ONE_AT_A_TIME = 32
_MOST_ITERATIONS = 200
_TRACE = 1e-12  # a conductance that keeps the side which a valve ignores in the matrix


@inlined
def _next_status(
    mode: int, status: int, start: float, end: float, q: float, loss: float, setting: float
) -> int:
    """The status that heads and flow call for. `loss` is the open link's, at no flow if shut."""
    if mode & CLOSED or (mode & FORWARD_ONLY and mode & BACKWARD_ONLY):
        return SHUT
    regulation = mode & _REGULATION
    lean = _HEAD_TOLERANCE if status == ACTIVE else -_HEAD_TOLERANCE
    drive = start - end - loss
    active = False
    if regulation == REDUCE:
        active = start - loss + lean > setting
        drive = min(start, setting) - end
    elif regulation == SUSTAIN:
        active = end + loss - lean < setting
        drive = start - max(end, setting)
    elif regulation == LIMIT_FLOW:
        active = q > setting
    elif regulation == REDUCE_AT_START:
        active = start + lean > setting
        drive = min(start, setting) - end
    elif regulation == REDUCE_AT_END:
        active = end + lean > setting
        drive = start - min(end, setting)
    way = 1.0 if mode & FORWARD_ONLY else -1.0 if mode & BACKWARD_ONLY else 0.0
    if way != 0.0 and (
        way * drive < _HEAD_TOLERANCE if status == SHUT else way * q < -_FLOW_TOLERANCE
    ):
        return SHUT
    return ACTIVE if active else OPEN


@kernel
def solve(
    order: np.ndarray,
    first: np.ndarray,
    neighbour: np.ndarray,
    target: np.ndarray,
    links: np.ndarray,
    table: np.ndarray,
    curves: np.ndarray,
    outflow_terms: np.ndarray,
    elevation: np.ndarray,
    demand: np.ndarray,
    mode: np.ndarray,
    setting: np.ndarray,
    added: np.ndarray,
    friction: np.ndarray,
    open_loss: np.ndarray,
    tolerance: float,
    state: np.ndarray,
    status: np.ndarray,
    linear: np.ndarray,
    factors: np.ndarray,
    outflow_bend: np.ndarray,
) -> bool:
    """Improve `state` and `status` in place, and fill the three arrays that follow them.

    `friction` and `open_loss` are those of `Drives`.
    """
    junctions = len(order)
    nodes = len(elevation)
    change = np.zeros(nodes)
    for t in range(len(state)):
        head = state[t, :nodes]
        flow = state[t, nodes:]
        lu = factors[t]
        sums = lu[2 * len(neighbour) :]
        error = np.inf
        for iteration in range(_MOST_ITERATIONS + 1):
            if iteration == _MOST_ITERATIONS:
                return False
            may_switch = iteration < _FREE_ITERATIONS or error < tolerance
            must_check = not may_switch
            error = 0.0
            lu[:] = 0.0
            for i in range(junctions):
                change[i] = -demand[t, i]
            for i in range(len(outflow_terms)):
                lost, sums[i], outflow_bend[t, i] = outflow(
                    outflow_terms[i], head[i] - elevation[i]
                )
                change[i] -= lost
            for k in range(len(links)):
                i = links[k, START]
                j = links[k, END]
                q = flow[k]
                now = status[t, k]
                at = 0.0 if now == SHUT else q
                law = links[k, LAW]
                scale = friction[t, k] if len(friction) else 1.0
                a = table[k, A] * scale
                b = table[k, B]
                minor = table[k, MINOR]
                smoothing = table[k, SMOOTHING]
                loss, slope, bend = common_loss(law, a, b, minor, smoothing, setting[t, k], at)
                if law >= DARCY:
                    more = other_loss(law, table[k], curves, setting[t, k], at)
                    loss = loss + scale * more[0]
                    slope = slope + scale * more[1]
                    bend = bend + scale * more[2]
                loss += added[t, k]
                if mode[t, k] != 0 or now != OPEN:
                    in_valve = open_loss[k] * abs(at) if len(open_loss) else 0.0
                    start = head[i] - in_valve * max(at, 0.0)
                    end = head[j] + in_valve * min(at, 0.0)
                    wanted = _next_status(mode[t, k], now, start, end, q, loss, setting[t, k])
                    if wanted != now and may_switch:
                        q = 0.0 if now == SHUT else q
                        error = np.inf
                        now = wanted
                        status[t, k] = now
                        may_switch = iteration < _ONE_AT_A_TIME
                    if now == OPEN:
                        loss += in_valve * at
                        slope += 2.0 * in_valve
                residual = head[i] - head[j] - loss
                by_start = 1.0
                by_end = 1.0
                if now == SHUT:
                    residual = head[i] - head[j] - _SHUT_SLOPE * q
                    slope = _SHUT_SLOPE
                    bend = 0.0
                elif now == ACTIVE:
                    regulation = mode[t, k] & _REGULATION
                    set_point = setting[t, k]
                    if regulation == LIMIT_FLOW:
                        residual = residual - _SHUT_SLOPE * (q - set_point)
                        slope = _SHUT_SLOPE
                    elif regulation in (REDUCE, REDUCE_AT_START):
                        residual = residual + set_point - head[i]
                        by_start = 0.0
                    else:
                        residual = residual + head[j] - set_point
                        by_end = 0.0
                    if regulation in (REDUCE, SUSTAIN):
                        residual = residual + loss - LEAST_SLOPE * q
                        slope = LEAST_SLOPE
                        bend = 0.0
                g = 1.0 / slope
                by_start = max(g * by_start, _TRACE)
                by_end = max(g * by_end, _TRACE)
                linear[t, CONDUCTANCE, k] = g
                linear[t, BEND, k] = bend
                linear[t, BY_START, k] = by_start
                linear[t, BY_END, k] = by_end
                lu[links[k, START_SLOT]] += by_start
                lu[links[k, END_SLOT]] += by_end
                q = q + g * residual
                flow[k] = q
                change[i] -= q
                change[j] += q
                if now != SHUT:
                    error = max(error, abs(residual))
            change[junctions:] = 0.0
            factorise(order, first, neighbour, target, lu)
            substitute(order, first, neighbour, lu, change, 0)
            for i in range(junctions):
                head[i] += change[i]
                error = max(error, abs(change[i]))
            if not np.isfinite(change.sum()):
                return False
            for k in range(len(links)):
                flow[k] += (
                    linear[t, BY_START, k] * change[links[k, START]]
                    - linear[t, BY_END, k] * change[links[k, END]]
                )
            if error < tolerance and not must_check:
                break
    return True


@kernel
def responses(
    order: np.ndarray,
    first: np.ndarray,
    neighbour: np.ndarray,
    links: np.ndarray,
    linear: np.ndarray,
    factors: np.ndarray,
    chosen: np.ndarray,
    starts: np.ndarray,
    loss: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out[t, c]`: how the state changes when the links of group c each lose `loss` more head.

    Group c is `chosen[starts[c] : starts[c + 1]]`.
    """
    junctions = len(order)
    nodes = out.shape[2] - len(links)
    for t in range(len(out)):
        for c in range(len(starts) - 1):
            head = out[t, c, :nodes]
            flow = out[t, c, nodes:]
            head[:] = 0.0
            for m in range(starts[c], starts[c + 1]):
                withheld = linear[t, CONDUCTANCE, chosen[m]] * loss[t, m]
                head[links[chosen[m], START]] += withheld
                head[links[chosen[m], END]] -= withheld
            head[junctions:] = 0.0
            substitute(order, first, neighbour, factors[t], head, 0)
            for k in range(len(links)):
                flow[k] = (
                    linear[t, BY_START, k] * head[links[k, START]]
                    - linear[t, BY_END, k] * head[links[k, END]]
                )
            for m in range(starts[c], starts[c + 1]):
                flow[chosen[m]] -= linear[t, CONDUCTANCE, chosen[m]] * loss[t, m]


@kernel
def adjoint(
    order: np.ndarray,
    first: np.ndarray,
    neighbour: np.ndarray,
    links: np.ndarray,
    linear: np.ndarray,
    factors: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """From a function's gradient in the state, its gradient in each demand and each added loss."""
    junctions = len(order)
    nodes = gradient.shape[1] - len(links)
    out = gradient.copy()
    for t in range(len(out)):
        node = out[t, :nodes]
        link = out[t, nodes:]
        for k in range(len(links)):
            node[links[k, START]] += link[k] * linear[t, BY_START, k]
            node[links[k, END]] -= link[k] * linear[t, BY_END, k]
        node[junctions:] = 0.0
        substitute(order, first, neighbour, factors[t], node, 1)
        for k in range(len(links)):
            across = node[links[k, START]] - node[links[k, END]]
            link[k] = linear[t, CONDUCTANCE, k] * (across - link[k])
        for i in range(junctions):
            node[i] = -node[i]
    return out
