"""The moves that are open to a node that has just been bounded, and the plan for the one that the scheduler takes."""

import math
from dataclasses import replace
from typing import NamedTuple

from bnb.search.outcome import Outcome
from bnb.search.scheduling.rounds import Round, plan_round
from bnb.search.scheduling.yields import Move, Record, Scheduler, Yield, gain_between
from bnb.search.settings import Settings
from bnb.search.tree import Node
from bounding.conic.star_choice import Stars, binding_buses, wanted_buses
from cases.problem.network import Network
from relaxations.lifting.box import Layout

# Guesses for a move that has not been tried. A round of tightening takes the work of about this many bounds.
_BOUNDS_IN_ROUND, _GAIN_OF_ROUND = 8, 0.7
# A program is worth tightening with, in the place of the node's own, if its steps are this many times cheaper.
_LEAST_SAVING = 1.7
# What new buses must gain for each factor e by which they slow a step.
_GAIN_PER_SLOWING = 0.2
# The work of a local solve, for each bus pair.
_LOCAL_WORK = 5e-4
_FIRST_LOCAL_SOLVES = 6
_MOST_RUNGS = 32
# For each move, whether it ranks by price, and whether it uses the cheaper program.
_TIGHTENING = {
    Move.BY_PRICE: (True, False),
    Move.BY_VIOLATION: (False, False),
    Move.CHEAP_BY_PRICE: (True, True),
    Move.CHEAP_BY_VIOLATION: (False, True),
}


class _Rung(NamedTuple):
    """One choice of buses for the bus-current cut, the work of a step with it, and the first bound that it gave."""

    stars: Stars
    step_work: float
    lower: float


class Planner:
    def __init__(self, network: Network, settings: Settings, layout: Layout) -> None:
        self._network, self._settings, self._layout = network, settings, layout
        self._scheduler = Scheduler()
        self._ladder: dict[Stars, _Rung] = {}
        self._refusals, self._local_solves = 0, 1

    def next_move(self, node: Node, bounded: Outcome, upper: float, workers: int) -> Round | Move:
        """A round of tightening, a split, or a bound with the `wanted_stars` of the node's new record."""
        network, settings, relaxed, prices = self._network, self._settings, bounded.relaxed, bounded.prices
        own, record = self._judged(node, bounded, upper)
        node.record = replace(record, move=Move.BRANCH)
        if relaxed is None:
            return Move.BRANCH
        cut, price = settings.bus_current, max(bounded.usage.work, 1e-6)
        # Straight after a refusal, much the same buses would be wanted again.
        refused = relaxed.stars not in (None, node.stars)
        wanted = wanted_buses(network, relaxed, node.stars, cut.count) if cut and not refused else ()
        guesses = {Move.MORE_BUSES: Yield(math.inf, price, price, record.spent)} if wanted else {}
        cheap, promise = self._cheaper_than(own, upper)
        if settings.tightening in (("all",) if node.depth else ("all", "root")):
            work = _BOUNDS_IN_ROUND * price
            for move, (by_price, cheaply) in _TIGHTENING.items():
                if (prices or not by_price) and (cheap is not own or not cheaply):
                    # Prices say most where the bus-current rows bind, and little before any range has been tightened.
                    gain = _GAIN_OF_ROUND * (1 if by_price == bool(node.stars) else 0.5) * (promise if cheaply else 1)
                    guesses[move] = Yield(gain, work, work, record.began)
        to_go = gain_between(node.lower, upper, upper, settings.tolerance(upper)) if math.isfinite(upper) else 1.0
        while (move := self._scheduler.choose(record, guesses, to_go, price)) != Move.BRANCH:
            if move == Move.MORE_BUSES:
                node.record = replace(record, move=move, wanted_stars=wanted, stars_before=node.stars)
                if prices and math.isfinite(upper):
                    node.stars = binding_buses(network, relaxed, node.stars, prices.of_buses / (upper - node.lower))
                return move
            by_price, cheaply = _TIGHTENING[move]
            ranking = prices.of_entries if prices and by_price else None
            stars, saving = (cheap.stars, own.step_work / cheap.step_work) if cheaply else (node.stars, 1.0)
            expected = record.yields.get(move, guesses[move])
            needed = to_go / max(expected.rate * max(expected.last_price, _BOUNDS_IN_ROUND * price), 1e-9)
            planned = plan_round(
                network, settings, self._layout, node, relaxed, ranking, stars, upper, workers, saving, needed
            )
            if planned.due:
                node.record = replace(record, move=move)
                return planned
            del guesses[move]
        return move

    def _judged(self, node: Node, bounded: Outcome, upper: float) -> tuple[_Rung, Record]:
        """Credit the node's last move. New buses slow every later solve, so they go again if they gained too little."""
        record, lower, tolerance = node.record or Record(), bounded.lower, self._settings.tolerance(upper)
        own = self._ladder.setdefault(node.stars, _Rung(node.stars, max(bounded.step_work, 1e-9), lower))
        if record.move == Move.MORE_BUSES and (before := self._ladder.get(record.stars_before)):
            gain = gain_between(record.reached, lower, upper, tolerance)
            gain -= gain_between(lower, record.reached, upper, tolerance)
            # The demand eases with each refusal, since the search may have nothing better to do.
            if gain <= _GAIN_PER_SLOWING / (1 + self._refusals) * math.log(own.step_work / before.step_work):
                node.stars, node.pool, own, lower = before.stars, (), before, record.reached
                # The next buses would be like these, whatever earlier ones gained.
                record = replace(record, yields={m: y for m, y in record.yields.items() if m != Move.MORE_BUSES})
                self._refusals += 1
        if len(self._ladder) > _MOST_RUNGS:
            del self._ladder[list(self._ladder)[_MOST_RUNGS // 2]]
        return own, self._scheduler.judged(record, lower, upper, tolerance)

    def _cheaper_than(self, own: _Rung, upper: float) -> tuple[_Rung, float]:
        """The best cheaper program for tightening, or else `own`, and how it promises to compare with `own`.

        The ranges that a program gives grow with its gap, so the best has the least product of work and gap.
        """

        def burden(rung: _Rung) -> float:
            return rung.step_work * (max(upper - rung.lower, 0.0) if math.isfinite(upper) else 1.0)

        cheaper = [rung for rung in self._ladder.values() if _LEAST_SAVING * rung.step_work <= own.step_work]
        best = min(cheaper, key=burden, default=own)
        return best, min(burden(own) / burden(best), 2) if 0 < burden(best) < math.inf else 1.0

    def local_solves_due(self, spent: float, has_incumbent: bool) -> range:
        """The numbers of the local solves to start. Until one succeeds, they get a third of the work."""
        price = _LOCAL_WORK * (len(self._network.pairs) + 20)
        if has_incumbent:
            count = int(self._scheduler.local_solve_due(spent, price))
        else:
            count = max(int(_FIRST_LOCAL_SOLVES + spent / price / 2) - self._local_solves, 0)
        self._local_solves += count
        return range(self._local_solves - count, self._local_solves)

    def incumbent_improved(self) -> None:
        self._scheduler.local_solve_gained()
