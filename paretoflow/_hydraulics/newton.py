"""Newton's method on heads and flows, step by step, and the derivatives that its factors give.

A step's state is one vector: the head at every node, then the flow in every link.
"""

import numpy as np

from paretoflow._hydraulics.compiling import inlined, kernel
from paretoflow._hydraulics.lanes import LANES, as_lanes, larger_size
from paretoflow._hydraulics.laws import (
    DARCY,
    LEAST_SLOPE,
    MINOR,
    POWER,
    SMOOTHING,
    A,
    B,
    C,
    Triple,
    common_loss,
    other_loss,
    outflow,
    pipe_loss,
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


@inlined
def _link_equation(
    mode: int, status: int, start: float, end: float, q: float, setting: float, law: Triple
) -> tuple[float, float, float, float, float]:
    """Its residual in m, its slope and bend in flow, and whether each end's head enters it."""
    loss, slope, bend = law
    regulation = mode & _REGULATION
    if status == OPEN:
        return start - end - loss, slope, bend, 1.0, 1.0
    if status == SHUT:
        return start - end - _SHUT_SLOPE * q, _SHUT_SLOPE, 0.0, 1.0, 1.0
    if regulation == LIMIT_FLOW:
        return start - end - loss - _SHUT_SLOPE * (q - setting), _SHUT_SLOPE, bend, 1.0, 1.0
    if regulation in (REDUCE, SUSTAIN):
        loss, slope, bend = LEAST_SLOPE * q, LEAST_SLOPE, 0.0
    if regulation in (REDUCE, REDUCE_AT_START):
        return setting - end - loss, slope, bend, 0.0, 1.0
    return start - setting - loss, slope, bend, 1.0, 0.0


@kernel
def _are_plain(
    links: np.ndarray, mode: np.ndarray, status: np.ndarray, instants: np.ndarray
) -> np.ndarray:
    """By link: whether it is a pipe with a power law, and simply open at all of these instants."""
    is_plain = np.empty(len(links), dtype=np.bool_)
    for k in range(len(links)):
        is_plain[k] = links[k, LAW] == POWER
    for t in instants:
        for k in range(len(links)):
            is_plain[k] &= (mode[t, k] == 0) & (status[t, k] == OPEN)
    return is_plain


@kernel
def _gather(by_instant: np.ndarray, instants: np.ndarray, by_lane: np.ndarray) -> None:
    """Lanes for which there is no instant get the last one's values."""
    last = len(instants) - 1
    for lane in range(0, LANES, 4):
        a = by_instant[instants[min(lane, last)]]
        b = by_instant[instants[min(lane + 1, last)]]
        c = by_instant[instants[min(lane + 2, last)]]
        d = by_instant[instants[min(lane + 3, last)]]
        for k in range(len(by_lane)):
            by_lane[k, lane] = a[k]
            by_lane[k, lane + 1] = b[k]
            by_lane[k, lane + 2] = c[k]
            by_lane[k, lane + 3] = d[k]


@kernel
def _scatter(by_lane: np.ndarray, instants: np.ndarray, by_instant: np.ndarray) -> None:
    for begin in range(0, len(by_lane), 128):
        end = min(begin + 128, len(by_lane))
        for lane, t in enumerate(instants):
            for k in range(np.uint64(begin), np.uint64(end)):
                by_instant[t, k] = by_lane[k, lane]


@kernel
def _add_plain_pipes(
    is_plain: np.ndarray,
    links: np.ndarray,
    table: np.ndarray,
    given: np.ndarray,
    moving: np.ndarray,
    state: np.ndarray,
    linear: np.ndarray,
    lu: np.ndarray,
    change: np.ndarray,
    error: np.ndarray,
) -> None:
    """Linearises them, and adds them to the nodes' equations. All but the first three are lanes."""
    count = len(links)
    flow = state[len(change) :]
    worst = error[0]
    for k in range(count):
        if not is_plain[k]:
            continue
        i = links[k, START]
        j = links[k, END]
        q = flow[k]
        a, b, minor, smoothing = table[k, A], table[k, B], table[k, MINOR], table[k, SMOOTHING]
        loss, slope, bend = pipe_loss(a * given[k], b, minor, smoothing, q)
        residual = state[i] - state[j] - loss - given[count + k]
        g = 1.0 / slope
        linear[CONDUCTANCE * count + k] = g
        linear[BY_START * count + k] = g
        linear[BY_END * count + k] = g
        linear[BEND * count + k] = bend
        lu[links[k, START_SLOT]] += g
        lu[links[k, END_SLOT]] += g
        flow[k] = q = q + g * residual * moving[0]
        change[i] -= q
        change[j] += q
        worst = larger_size(worst, residual)
    error[0] = worst


@kernel
def _take_step(
    links: np.ndarray,
    junctions: int,
    moving: np.ndarray,
    linear: np.ndarray,
    change: np.ndarray,
    state: np.ndarray,
    error: np.ndarray,
) -> None:
    """Moves heads by `change`, and flows with them. A change that is not finite leaves NaN."""
    count = len(links)
    flow = state[len(change) :]
    worst = error[0]
    total = 0.0 * moving[0]
    for i in range(junctions):
        change[i] *= moving[0]
        state[i] += change[i]
        total += change[i]
        worst = larger_size(worst, change[i])
    error[0] = worst + 0.0 * total
    for k in range(count):
        flow[k] += (
            linear[BY_START * count + k] * change[links[k, START]]
            - linear[BY_END * count + k] * change[links[k, END]]
        )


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
    instants: np.ndarray,
    tolerances: np.ndarray,
    last_steps: np.ndarray,
    state: np.ndarray,
    status: np.ndarray,
    linear: np.ndarray,
    factors: np.ndarray,
    outflow_bend: np.ndarray,
) -> bool:
    """Improve `state` and `status` in place, and fill the three arrays that follow them.

    Each of the `instants` has its tolerance, and gets the size of its last step. `friction` and
    `open_loss` are those of `Drives`.
    """
    junctions = len(order)
    nodes = len(elevation)
    count = len(links)
    linear_rows = linear.reshape(len(linear), 4 * count)
    # These have a column for each lane. `given` has the factors on friction, and the added losses.
    given = np.ones((2 * count, LANES))
    drawn = np.empty((junctions, LANES))
    now = np.empty((nodes + count, LANES))
    tangent = np.zeros((4 * count, LANES))
    lu = np.empty((factors.shape[1], LANES))
    change = np.empty((nodes, LANES))
    error = np.empty((1, LANES))
    moving = np.empty((1, LANES))  # one, or zero once the lane has converged
    may_switch = np.empty(LANES, dtype=np.bool_)
    may_end = np.empty(LANES, dtype=np.bool_)
    for begin in range(0, len(instants), LANES):
        own = instants[begin : begin + LANES]
        is_plain = _are_plain(links, mode, status, own)
        others = np.flatnonzero(~is_plain)
        if len(friction):
            _gather(friction, own, given[:count])
        _gather(added, own, given[count:])
        _gather(demand, own, drawn)
        _gather(state, own, now)
        for lane in range(LANES):
            moving[0, lane] = may_switch[lane] = lane < len(own)
        for iteration in range(_MOST_ITERATIONS + 1):
            if iteration == _MOST_ITERATIONS:
                return False
            for lane in range(LANES):
                may_end[lane] = may_switch[lane]  # a lane ends only with its statuses checked
            error.fill(0.0)
            lu.fill(0.0)
            change.fill(0.0)
            for i in range(junctions):
                for lane in range(LANES):
                    change[i, lane] = -drawn[i, lane]
            for i in range(len(outflow_terms)):
                for lane, t in enumerate(own):
                    lost, lu[2 * len(neighbour) + i, lane], outflow_bend[t, i] = outflow(
                        outflow_terms[i], now[i, lane] - elevation[i]
                    )
                    change[i, lane] -= lost
            _add_plain_pipes(
                is_plain,
                links,
                table,
                as_lanes(given),
                as_lanes(moving),
                as_lanes(now),
                as_lanes(tangent),
                as_lanes(lu),
                as_lanes(change),
                as_lanes(error),
            )
            for k in others:
                i = links[k, START]
                j = links[k, END]
                law = links[k, LAW]
                a, b, c = table[k, A], table[k, B], table[k, C]
                minor, smoothing = table[k, MINOR], table[k, SMOOTHING]
                for lane, t in enumerate(own):
                    q = now[nodes + k, lane]
                    scale = given[k, lane]
                    is_now = status[t, k]
                    at = 0.0 if is_now == SHUT else q
                    loss, slope, bend = common_loss(
                        law, a * scale, b, minor, smoothing, setting[t, k], at
                    )
                    if law >= DARCY:
                        more = other_loss(law, a, b, c, smoothing, curves, setting[t, k], at)
                        loss = loss + scale * more[0]
                        slope = slope + scale * more[1]
                        bend = bend + scale * more[2]
                    loss += added[t, k]
                    if mode[t, k] != 0 or is_now != OPEN:
                        in_valve = open_loss[k] * abs(at) if len(open_loss) else 0.0
                        start = now[i, lane] - in_valve * max(at, 0.0)
                        end = now[j, lane] + in_valve * min(at, 0.0)
                        wanted = _next_status(
                            mode[t, k], is_now, start, end, q, loss, setting[t, k]
                        )
                        if wanted != is_now and may_switch[lane]:
                            q = 0.0 if is_now == SHUT else q
                            error[0, lane] = np.inf
                            status[t, k] = is_now = wanted
                            may_switch[lane] = iteration < _ONE_AT_A_TIME
                        if is_now == OPEN:
                            loss += in_valve * at
                            slope += 2.0 * in_valve
                    residual, slope, bend, by_start, by_end = _link_equation(
                        mode[t, k],
                        is_now,
                        now[i, lane],
                        now[j, lane],
                        q,
                        setting[t, k],
                        (loss, slope, bend),
                    )
                    g = 1.0 / slope
                    by_start = max(g * by_start, _TRACE)
                    by_end = max(g * by_end, _TRACE)
                    tangent[CONDUCTANCE * count + k, lane] = g
                    tangent[BEND * count + k, lane] = bend
                    tangent[BY_START * count + k, lane] = by_start
                    tangent[BY_END * count + k, lane] = by_end
                    lu[links[k, START_SLOT], lane] += by_start
                    lu[links[k, END_SLOT], lane] += by_end
                    now[nodes + k, lane] = q = q + g * residual * moving[0, lane]
                    change[i, lane] -= q
                    change[j, lane] += q
                    if is_now != SHUT:
                        error[0, lane] = max(error[0, lane], abs(residual))
            change[junctions:].fill(0.0)
            factorise(order, first, neighbour, target, as_lanes(lu))
            substitute(order, first, neighbour, as_lanes(lu), as_lanes(change), 0)
            _take_step(
                links,
                junctions,
                as_lanes(moving),
                as_lanes(tangent),
                as_lanes(change),
                as_lanes(now),
                as_lanes(error),
            )
            for lane in range(len(own)):
                if np.isnan(error[0, lane]):
                    return False
                is_near = error[0, lane] < tolerances[begin + lane]
                if moving[0, lane] and is_near and may_end[lane]:
                    moving[0, lane] = 0.0
                    last_steps[begin + lane] = error[0, lane]
                is_free = iteration + 1 < _FREE_ITERATIONS
                may_switch[lane] = moving[0, lane] > 0.0 and (is_free or is_near)
            if not moving.sum():
                break
        _scatter(now, own, state)
        _scatter(tangent, own, linear_rows)
        _scatter(lu, own, factors)
    return True


@kernel
def responses(
    order: np.ndarray,
    first: np.ndarray,
    neighbour: np.ndarray,
    links: np.ndarray,
    linear: np.ndarray,
    factors: np.ndarray,
    instants: np.ndarray,
    chosen: np.ndarray,
    starts: np.ndarray,
    loss: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out[n, c]`: how the state of `instants[n]` changes when group c's links lose `loss[n]`.

    Group c is `chosen[starts[c] : starts[c + 1]]`.
    """
    junctions = len(order)
    nodes = out.shape[2] - len(links)
    groups = len(starts) - 1
    heads = np.empty((nodes, LANES))  # each group has a lane
    for n, t in enumerate(instants):
        for begin in range(0, groups, LANES):
            own = range(begin, min(begin + LANES, groups))
            heads.fill(0.0)
            for c in own:
                for m in range(starts[c], starts[c + 1]):
                    withheld = linear[t, CONDUCTANCE, chosen[m]] * loss[n, m]
                    heads[links[chosen[m], START], c - begin] += withheld
                    heads[links[chosen[m], END], c - begin] -= withheld
            heads[junctions:].fill(0.0)
            substitute(order, first, neighbour, factors[t], as_lanes(heads), 0)
            for c in own:
                head = out[n, c, :nodes]
                flow = out[n, c, nodes:]
                for i in range(nodes):
                    head[i] = heads[i, c - begin]
                for k in range(len(links)):
                    flow[k] = (
                        linear[t, BY_START, k] * head[links[k, START]]
                        - linear[t, BY_END, k] * head[links[k, END]]
                    )
                for m in range(starts[c], starts[c + 1]):
                    flow[chosen[m]] -= linear[t, CONDUCTANCE, chosen[m]] * loss[n, m]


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
