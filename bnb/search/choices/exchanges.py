"""Local search over the discrete controls. An exchange changes one choice of a known dispatch, and solves locally."""

import math
from dataclasses import dataclass

import numpy as np

from bnb.search.tasks import LocalTask
from bounding.local.exchange_estimates import estimated_effects
from bounding.local.selections import nearest_selection
from cases.arrays import Array
from cases.problem.choices import discrete_controls
from cases.problem.cost_values import total_cost
from cases.problem.own_terms import selection_at
from cases.problem.point import Point
from cases.trusted.problem.network import Network

# Exchanges get _FIRST_SHARE times the work of the bounds while the best dispatch has untried ones, and _LATER_SHARE
# times otherwise.
_FIRST_SHARE, _LATER_SHARE = 2.0, 0.3
# How many of the cheapest dispatches are kept as starting points.
_MOST_KEPT = 200
# Dispatches within this share of the best take about equal turns.
_NEAR_BEST = 1e-5
# Costs that differ by less than this share are equal, as far as a local solve can tell.
EQUAL_COSTS = 1e-8


@dataclass(eq=False)
class _Dispatch:
    """A known dispatch. `tries` counts the exchanges made from it, and it is `spent` once all have been tried."""

    selection: Array
    point: Point
    cost: float
    tries: int = 0
    spent: bool = False


class Exchanges:
    """Chooses the next exchange: from the best dispatch first, and then from the next best.

    The exchanges of one dispatch are tried in the order of what each last did to the cost.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._discrete = network, discrete_controls(network)
        self._kept: list[_Dispatch] = []
        self._best: _Dispatch | None = None
        self._tried: set[bytes] = set()
        # What going to each choice last added to the cost, or NaN.
        self._effects = np.full(len(self._discrete.owner), np.nan)
        self._running: dict[LocalTask, _Dispatch | None] = {}
        self._suggested: Point | None = None
        self._urgent = False
        self._credit = self._other_work = 0.0

    def found(self, point: Point, upper: float, tolerance: float) -> bool:
        """Keep a dispatch. Returns whether it is the best. Among equal costs, fewer changes are better."""
        own = _Dispatch(selection_at(self._network, point), point, total_cost(self._network.costs, point.u))
        room, change = 0.0, self._discrete.change
        if self._best:
            fewer = change[self._best.selection].sum() - change[own.selection].sum()
            room = np.sign(fewer) * min(EQUAL_COSTS * (abs(upper) + 1), tolerance / 200)
        self._tried.add(own.selection.tobytes())
        if own.cost < upper + room:
            self._best = own
        if self._best is own or not any(np.array_equal(own.selection, other.selection) for other in self._kept):
            self._kept = sorted([*self._kept, own], key=lambda kept: kept.cost)[:_MOST_KEPT]
        return self._best is own

    def ended(self, task: LocalTask, point: Point | None, work: float) -> None:
        """Charge an exchange's work, and remember what it did to the cost."""
        if task.selection is None:
            return
        self._credit -= work
        if (origin := self._running.pop(task)) is None:
            return
        effect = total_cost(self._network.costs, point.u) - origin.cost if point else math.inf
        if len(moved := np.flatnonzero(task.selection != origin.selection)) == 1:
            self._effects[task.selection[moved]], self._effects[origin.selection[moved]] = (
                effect,
                -effect if point else np.nan,
            )

    def suggest(self, relaxed: Point, is_decided: bool) -> None:
        """Offer a node's relaxed point for rounding to a selection.

        It takes turns with the exchanges, or goes before them if all its choices are decided.
        """
        if is_decided or not (self._suggested and self._urgent):
            self._suggested, self._urgent = relaxed, is_decided

    def due(self, other_work: float, most_iterations: float) -> LocalTask | None:
        """The next exchange, if its turn has come. `other_work` is the total that the rest of the search has done."""
        best = self._best
        self._credit += (other_work - self._other_work) * (_FIRST_SHARE if best and not best.spent else _LATER_SHARE)
        self._other_work = other_work
        if self._suggested and (
            self._urgent or (self._credit > 0 and (not best or (best.spent and len(self._tried) % 2)))
        ):
            point, self._suggested = self._suggested, None
            if (selection := nearest_selection(self._network, point)) is not None and self._is_new(selection):
                self._running[rounded := LocalTask(point, None, most_iterations, selection)] = None
                return rounded
        while best and self._credit > 0 and (left := [kept for kept in (best, *self._kept) if not kept.spent]):
            least = _NEAR_BEST * abs(best.cost)
            origin = min(left, key=lambda kept: (kept is not best, (kept.cost - best.cost + least) * (1 + kept.tries)))
            if task := self._next_from(origin, self._exchanges(origin), most_iterations):
                return task
            origin.spent = True
        return None

    def undoing(self, most_iterations: float) -> LocalTask | None:
        """An exchange that puts one changed control of the best dispatch back, in case the change saves nothing."""
        if not (best := self._best):
            return None
        own = self._discrete.own[self._discrete.change[best.selection] & (self._discrete.own >= 0)]
        return self._next_from(best, np.column_stack([own, own]), most_iterations)

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    def _is_new(self, selection: Array) -> bool:
        known = selection.tobytes() in self._tried
        self._tried.add(selection.tobytes())
        return not known

    def _exchanges(self, origin: _Dispatch) -> Array:
        """The exchanges from a dispatch, with the most promising first.

        Each row has the choice to take, twice. At the limit on changes, its second choice undoes another change
        instead.
        """
        discrete, now = self._discrete, origin.selection
        near = np.concatenate([np.maximum(now - 1, discrete.first), np.minimum(now + 1, discrete.last), discrete.own])
        near = np.setdiff1d(near[near >= 0], now)
        adds = discrete.change[near] & ~discrete.change[now[discrete.owner[near]]]
        adds &= discrete.change[now].sum() >= discrete.most_changes
        back = discrete.own[discrete.change[now] & (discrete.own >= 0)]
        swaps = np.array(np.meshgrid(near[adds], back)).reshape(2, -1).T
        rows = np.vstack([np.column_stack([near[~adds]] * 2), swaps])
        effects = np.where(np.isnan(self._effects), estimated_effects(self._network, origin.point, now), self._effects)
        return rows[
            np.argsort(effects[rows[:, 0]] + np.where(rows[:, 0] == rows[:, 1], 0, effects[rows[:, 1]]), kind="stable")
        ]

    def _next_from(self, origin: _Dispatch, exchanges: Array, most_iterations: float) -> LocalTask | None:
        for rows in exchanges:
            selection = origin.selection.copy()
            selection[self._discrete.owner[rows]] = rows
            if self._is_new(selection := self._discrete.in_order(selection)):
                task = LocalTask(origin.point, None, most_iterations, selection)
                self._running[task], origin.tries = origin, origin.tries + 1
                return task
        return None
