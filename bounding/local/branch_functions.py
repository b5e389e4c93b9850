"""One branch's flows and their derivatives, as CasADi functions, and their use on many branches."""

from functools import cache
from typing import Any

import casadi

# A function for many branches takes this many at a time, so that its intermediate values stay in the cache.
BATCH = 128


def _line_flows(x: Any, data: Any) -> tuple[Any, Any]:
    """P and Q into both ends. x has their magnitudes and angles, and `data` the parts of y_self and y_mutual."""
    both, angle, w = x[0] * x[1], x[2] - x[3], x[:2] ** 2
    real, imaginary = both * casadi.cos(angle), both * casadi.sin(angle) * casadi.DM([1, -1])
    p = w * data[0:2] + real * data[4:6] + imaginary * data[6:8]
    return p, imaginary * data[4:6] - real * data[6:8] - w * data[2:4]


def _jumper_flows(x: Any, data: Any) -> tuple[Any, Any]:
    """P and Q at both ends of a jumper, from both voltage magnitudes and the two scaled drops in x.

    `data` has abs(z), z / abs(z), the tap and the ends' shunts.
    """
    z, own, sides = data[0], casadi.vertcat(x[0] / data[3], x[1]), casadi.DM([1, -1])
    both, angle = own[0] * own[1], z * x[3]
    along = sides * own * x[2] + both * 2 * casadi.sin(angle / 2) ** 2 / z
    across = -sides * both * casadi.sin(angle) / z
    p, q = data[1] * along - data[2] * across, data[2] * along + data[1] * across
    return p + own**2 * data[4:6], q - own**2 * data[6:8]


@cache
def branch_functions(flow_limit: str, jumper: bool) -> tuple[Any, Any, Any]:
    """P, Q and the square of what the limit applies to, at both ends; their slopes; and a weighted sum's curvature."""
    x, data, weights = casadi.SX.sym("x", 4), casadi.SX.sym("y", 8), casadi.SX.sym("weights", 6)
    (p, q), w = (_jumper_flows if jumper else _line_flows)(x, data), x[:2] ** 2
    loading = {"active": p**2, "apparent": p**2 + q**2, "current": (p**2 + q**2) / w}[flow_limit]
    return _with_derivatives(casadi.vertcat(p, q, loading), x, data, weights)


@cache
def product_functions(of_voltage: bool) -> tuple[Any, Any, Any]:
    """Functions of the same shape, whose first term is a product's result. x starts with its factor and its voltage.

    A voltage is not squared. With a fixed tap it is then linear, and IPOPT meets its row to the last digits.
    """
    x, data, weights = casadi.SX.sym("x", 4), casadi.SX.sym("y", 8), casadi.SX.sym("weights", 6)
    result = casadi.sqrt(x[0]) * x[1] if of_voltage else x[0] * x[1] ** 2
    return _with_derivatives(casadi.vertcat(result, casadi.SX.zeros(5)), x, data, weights)


def _with_derivatives(terms: Any, x: Any, data: Any, weights: Any) -> tuple[Any, Any, Any]:
    slopes, bends = casadi.jacobian(terms, x), casadi.hessian(casadi.dot(weights, terms), x)[0]
    return (
        casadi.Function("terms", [x, data], [terms]),
        casadi.Function("slopes", [x, data], [casadi.vec(casadi.densify(slopes))], {"cse": True}),
        casadi.Function("bends", [x, data, weights], [casadi.vec(casadi.densify(bends))], {"cse": True}),
    )


@cache
def batched_branch_functions(flow_limit: str, jumper: bool) -> tuple[Any, ...]:
    """`branch_functions`, with a column for each of `BATCH` branches. These are slower to make, and quicker to run."""
    return tuple(map(_on_columns, branch_functions(flow_limit, jumper)))


def _on_columns(function: Any) -> Any:
    """Replay a scalar function's instructions on vectors. CasADi's own `map` would interpret them for each column."""
    inputs = [casadi.MX.sym("in", function.nnz_in(k), BATCH) for k in range(function.n_in())]
    entries = [casadi.horzsplit(matrix.T) for matrix in inputs]
    values: dict[int, Any] = {}
    outputs: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        read, written = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            outputs[written[1]] = values[read[0]] + casadi.MX.zeros(BATCH)
        elif operation == casadi.OP_INPUT:
            values[written[0]] = entries[read[0]][read[1]]
        elif operation == casadi.OP_CONST:
            values[written[0]] = casadi.MX(function.instruction_constant(k))
        else:
            apply = casadi.MX.unary if len(read) == 1 else casadi.MX.binary
            values[written[0]] = apply(operation, *(values[place] for place in read))
    return casadi.Function(function.name(), inputs, [casadi.horzcat(*(outputs[k] for k in sorted(outputs))).T])
