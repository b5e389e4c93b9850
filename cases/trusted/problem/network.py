"""The problem to solve: the parts of a case that are in service, in per unit and radians."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basics import Array, Frozen
from .tables import Problem

# Under this impedance, in per unit, the last digits of a branch's voltages carry a noticeable share of its flow.
JUMPER_IMPEDANCE = 2e-6
# A tie has no impedance, and this stands for that zero wherever an admittance is needed. Its voltage drop lies far
# under the last digit of a voltage, and so within every row's allowance for rounding. All that it decides is that
# the ties of a ring share a current as equal reactances would.
TIE_IMPEDANCE = 1e-20j


class Elements(Frozen):
    """A record of arrays. The first has one entry for each element, and gives its length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Buses(Elements):
    """`demand` is the P + jQ of the loads, and `load` is that less the fixed generation. `shunt` is an admittance.

    A `reference` bus is fixed at its `angle`. No current leaves a `star_point`, and its range of voltage is derived.
    """

    row: Array
    id: Array
    load: Array
    shunt: Array
    vmin: Array
    vmax: Array
    island: Array
    reference: Array
    angle: Array
    demand: Array
    star_point: Array

    @cached_property
    def roots(self) -> Array:
        """The first reference bus of each island."""
        references = np.flatnonzero(self.reference)
        return references[np.unique(self.island[references], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Branches(Elements):
    """Pi models, with the ideal transformer on the `source` side. An absent limit is infinite.

    `shunt` has the admittance at every from end, then at every to end. `limit` is on what `limit_kind` names:
    'apparent' power, 'current' or 'active' power. `pq_limit` bounds abs(P) and abs(Q) each on its own. Both hold at
    both ends.
    """

    row: Array
    source: Array
    target: Array
    impedance: Array
    shunt: Array
    tap: Array
    shift: Array
    limit: Array
    pq_limit: Array
    angle_min: Array
    angle_max: Array
    limit_kind: Array

    @cached_property
    def jumpers(self) -> Array:
        """The branches of almost no impedance. Models give their flows variables of their own."""
        return np.flatnonzero(abs(self.impedance) < JUMPER_IMPEDANCE)

    @cached_property
    def is_transformer(self) -> Array:
        return (self.tap != 1) | (self.shift != 0)

    @cached_property
    def is_tie(self) -> Array:
        return self.impedance == TIE_IMPEDANCE

    @cached_property
    def jumper_ends(self) -> Array:
        return np.append(self.jumpers, self.jumpers + len(self))

    @cached_property
    def turns(self) -> Array:
        """The complex turns ratio of each branch."""
        return self.tap * np.exp(1j * self.shift)


@dataclass(frozen=True, eq=False)
class Ends(Elements):
    """Every from end, then every to end. The current into an end is y_self V_bus + y_mutual V_other.

    The angle of V_bus conj(V_other) is `sign` times that of the end's `pair`.
    """

    bus: Array
    other: Array
    y_self: Array
    y_mutual: Array
    limit: Array
    pq_limit: Array
    pair: Array
    sign: Array
    limit_kind: Array
    limits_apparent: Array
    limits_current: Array
    limits_active: Array

    def reach(self, vmax: Array) -> Array:
        """The most apparent power that each end can carry at any angle. The caller allows for its rounding."""
        own, other = vmax[self.bus], vmax[self.other]
        return own * (abs(self.y_self) * own + abs(self.y_mutual) * other)


@dataclass(frozen=True, eq=False)
class Pairs(Elements):
    """Buses i < j that branches or couplings join, or that are references of one island.

    Where `limited`, the pair's angle is Va_i - Va_j itself, within [lower, upper]. Elsewhere it is that
    difference moved by whole turns, if need be, into [lower, upper], which is over one turn wide. The strongest branch
    carries no series current when V_i = ratio e^(j shift) V_j. `admittance` sums the branches' magnitudes,
    with a moderate one in the place of a jumper's. It serves only to scale and to rank.
    """

    i: Array
    j: Array
    lower: Array
    upper: Array
    limited: Array
    ratio: Array
    shift: Array
    admittance: Array


@dataclass(frozen=True, eq=False)
class Injections(Elements):
    """Generators, then the from and to terminals of DC lines. u lists every P, every Q, and then the variables.

    Those are the settings of controls and the values of sums, and each lies near its `variable_bus`. `lower` and
    `upper` are the case's limits on u. `finite_lower` and `finite_upper` keep an optimal point.
    """

    bus: Array
    gen_row: Array
    dcline_row: Array
    lower: Array
    upper: Array
    finite_lower: Array
    finite_upper: Array
    variable_bus: Array

    def powers(self, u: Any) -> tuple[Any, Any]:
        """The P and the Q, of anything that has an entry for each of u."""
        return u[: len(self)], u[len(self) : 2 * len(self)]


@dataclass(frozen=True, eq=False)
class Links(Elements):
    """Sums of a box's entries that are at most `limit`, or equal to it where `equal`. `kind` names the feature.

    Term n adds `factor[n]` times `entry[n]` to the link `row[n]`. The terms are in the order of their links.
    """

    kind: Array
    limit: Array
    equal: Array
    row: Array
    entry: Array
    factor: Array


@dataclass(frozen=True, eq=False)
class Products(Elements):
    """Entries of a box with `result` = `factor` |V_bus|^2. A result that is a voltage counts squared."""

    result: Array
    factor: Array
    bus: Array


@dataclass(frozen=True, eq=False)
class Couplings(Elements):
    """Limits on Va_source - Va_target that belong to no branch. `ratio` and `admittance` serve as those of `Pairs`.

    A limit whose `status` is not -1 holds only while that variable is 1.
    """

    source: Array
    target: Array
    angle_min: Array
    angle_max: Array
    ratio: Array
    admittance: Array
    status: Array


@dataclass(frozen=True, eq=False)
class Choices(Elements):
    """The values that some entries of a box must take one of. Each lies in [lower, upper], and a status's is exact.

    The first ones are the `row`s of the problem's table of choices whose controls can move.
    """

    entry: Array
    lower: Array
    upper: Array
    row: Array


@dataclass(frozen=True, eq=False)
class Conditions(Elements):
    """While the entry `status` of a box is at `state`, which is 0 or 1, the `entry` lies in [lower, upper]."""

    status: Array
    state: Array
    entry: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Switches(Elements):
    """The branches that may open, their ends, the entries of their statuses, and the injections at those ends.

    Their ends and pairs do not have their limits. `alone` is a network of these branches, closed and with their limits,
    in which no two touch. It has their `buses`, every lower one and then every higher, and their `pair`s.
    """

    branch: Array
    ends: Array
    status: Array
    cancelling: Array
    buses: Array
    pair: Array
    alone: "Network | None"


@dataclass(frozen=True, eq=False)
class Costs(Frozen):
    """Entry k of u costs sum_d coefficients[d, k] u_k^d, plus the largest of the lines whose `owner` is k."""

    coefficients: Array
    owner: Array
    slope: Array
    intercept: Array

    @cached_property
    def piecewise(self) -> Array:
        """The entries that have lines."""
        return np.unique(self.owner)

    @cached_property
    def highest_intercepts(self) -> Array:
        """What the lines of each entry cost at zero. That is 0 if it has none."""
        top = np.zeros(self.coefficients.shape[1])
        top[self.owner] = -np.inf
        np.maximum.at(top, self.owner, self.intercept)
        return top

    @cached_property
    def curved(self) -> Array:
        """The entries whose polynomial is not a convex quadratic."""
        return np.flatnonzero((self.coefficients[2] < 0) | self.coefficients[3:].any(axis=0))


@dataclass(frozen=True, eq=False)
class Margin(Frozen):
    """A number t, the `entry` of u, that scales every load, scales every flow limit or widens every voltage range.

    Loads follow it through links. With "ratings", each end carries at most t `limit`. With "voltage", each magnitude
    lies in [`vmin` - t, `vmax` + t]. The network's own limits are those at t's highest value, so all that is derived
    from them holds. An entry that t does not act on is infinite, and the arrays of the other kinds are empty.

    With a `cap`, t ends there though a higher value may be feasible. So "infeasible" holds only up to the cap.
    An `endless` margin has no best value, if it has a feasible one.
    """

    of: str
    entry: int
    limit: Array
    vmin: Array
    vmax: Array
    cap: float | None
    endless: bool


@dataclass(frozen=True, eq=False)
class Network(Frozen):
    """The `problem` as it is solved. Its own buses, branches and generators come before those that were added."""

    base_mva: float
    buses: Buses
    branches: Branches
    ends: Ends
    pairs: Pairs
    injections: Injections
    links: Links
    costs: Costs
    margin: Margin | None
    products: Products
    couplings: Couplings
    choices: Choices
    conditions: Conditions
    switches: Switches
    problem: Problem
    # What the reader of a case says of it. No bound depends on these.
    name: str = ""
    flow_limit: str = "mixed"
    warnings: tuple[str, ...] = ()
    sum_names: tuple[str, ...] = ()

    @property
    def box_sizes(self) -> list[int]:
        """A box has the buses' |V|, the pairs' angles, the ends' P, their Q, and u."""
        return [len(self.buses), len(self.pairs), len(self.ends), len(self.ends), len(self.injections.lower)]

    @property
    def first_u(self) -> int:
        """The entry of a box at which u starts."""
        return sum(self.box_sizes[:-1])

    @property
    def ratings(self) -> Array:
        """The limit of each end while its branch is closed."""
        return self.limits_while(np.ones(sum(self.box_sizes)))

    def limits_while(self, least: Array) -> Array:
        """The limit of each end, at points whose entries are at `least` these."""
        if not (switches := self.switches).alone:
            return self.ends.limit
        limit, closed = self.ends.limit.copy(), np.tile(least[switches.status] > 0, 2)
        limit[switches.ends[closed]] = switches.alone.ends.limit[closed]
        return limit

    def limited_while(self, least: Array) -> Array:
        """Whether each pair's angle is the difference itself, at such points. Only angle limits make it so."""
        conditions, first = self.conditions, len(self.buses)
        closed = conditions.entry[(conditions.state == 1) & (least[conditions.status] > 0)]
        return self.pairs.limited | np.isin(first + np.arange(len(self.pairs)), closed)

    @cached_property
    def zero_unless(self) -> Array:
        """For each entry of u, the place in u of a status without which it is zero, or else -1."""
        conditions, first, found = self.conditions, self.first_u, np.full(self.box_sizes[-1], -1)
        k = (conditions.state == 0) & (conditions.lower == 0) & (conditions.upper == 0) & (conditions.entry >= first)
        found[conditions.entry[k] - first] = conditions.status[k] - first
        return found
