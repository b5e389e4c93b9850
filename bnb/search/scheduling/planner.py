"""The moves that are open to a node that has just been bounded, and the plan for the one that the scheduler takes."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from bnb.search.outcome import Outcome
from bnb.search.scheduling.contests import Score
from bnb.search.scheduling.rounds import MOST_IN_FLIGHT, Crew, Pipeline, Plan, Round, plan_round
from bnb.search.scheduling.yields import GAIN_PER_SLOWING, Move, Record, Scheduler, Yield, gain_between, net_gain
from bnb.search.settings import Settings
from bnb.search.tasks.bounds import seconds_of_bound, step_work_in_time
from bnb.search.tree import Node
from bounding.conic.ladder import Climb, Rung, Stars
from bounding.conic.relaxed_point import Relaxed
from bounding.conic.star_choice import OTHER_WEIGHTS_OF_WORK, binding_buses, wanted_buses
from bounding.narrowing.neighbourhood import NEARBY_STEP_WORK, Hold
from cases.problem.network import Network
from relaxations.lifting.box import Layout

# Guesses for a move that has not been tried. A round of tightening takes the work of about this many bounds.
_BOUNDS_IN_ROUND, _GAIN_OF_ROUND = 8, 0.7
# A program is worth tightening with, in the place of the node's own, if its steps are this many times cheaper.
_LEAST_SAVING = 1.7
_PROMISE_OF_NEARBY = 3.0
# The share of `GAIN_PER_SLOWING` that a climb must gain where it slows only bounds.
_SHARE_OF_BOUNDS = 0.3
# Another set of buses is worth a bound if this share of them is new.
_LEAST_NOVELTY = 0.2
# A climb is worth a bound only if there is time for steps that are this many times as dear.
_LEAST_GROWTH = 1.3
_MOST_RUNGS = 32
# A round ends this many times the seconds of a bound before the time limit.
_RESERVE = 1.3


class _Scope(Enum):
    """The program that a round of tightening solves."""

    OWN, CHEAP, NEARBY = range(3)


# For each move, whether it ranks by price.
_TIGHTENING = {
    Move.BY_PRICE: (True, _Scope.OWN),
    Move.BY_VIOLATION: (False, _Scope.OWN),
    Move.CHEAP_BY_PRICE: (True, _Scope.CHEAP),
    Move.CHEAP_BY_VIOLATION: (False, _Scope.CHEAP),
    Move.NEARBY_BY_PRICE: (True, _Scope.NEARBY),
    Move.NEARBY_BY_VIOLATION: (False, _Scope.NEARBY),
}


class _Tried(NamedTuple):
    """A rung, the work of a step on it, and the first bound that it gave."""

    rung: Rung
    step_work: float
    lower: float


class _Program(NamedTuple):
    """One to tighten with. `saving` and `promise` compare its price and its likely gain with the node's own."""

    rung: Rung
    saving: float
    promise: float
    hold: Hold | None = None


@dataclass
class Experience:
    """What the whole tree has shown: the yield of branching, the rungs tried, the climbs taken back, and contests."""

    scheduler: Scheduler = field(default_factory=Scheduler)
    ladder: dict[Rung, _Tried] = field(default_factory=dict)
    refusals: int = 0
    contests: Score = field(default_factory=Score)


class Planner:
    def __init__(self, network: Network, settings: Settings, layout: Layout, experience: Experience) -> None:
        self._network, self._settings, self._layout, self.experience = network, settings, layout, experience

    def next_move(
        self, node: Node, bounded: Outcome, upper: float, crew: Crew, pipeline: Pipeline, seconds: float
    ) -> tuple[Move, Round | None]:
        """A split, a round of tightening, or a bound after the `climb` of the node's new record.

        A climb may come with a round for the other workers. `seconds` are left of the time limit.
        """
        network, settings, relaxed, prices = self._network, self._settings, bounded.relaxed, bounded.prices
        own, record = self._judged(node, bounded, upper)
        node.record = replace(record, move=Move.BRANCH)
        if relaxed is None:
            return Move.BRANCH, None
        price, climb = max(bounded.usage.work, 1e-6), self._climb(node, bounded, relaxed, seconds)
        guesses = {Move.CLIMB: Yield(math.inf, price, price, record.spent)} if climb else {}
        programs = self._programs(node, bounded, relaxed, own, upper)
        # While the cliques are held small, most of the gap lies on long cycles, where ranges do little.
        unfinished = climb and bounded.can_widen and Move.CLIMB in record.yields
        if settings.tightening in (("all",) if node.depth else ("all", "root")) and not unfinished:
            work = _BOUNDS_IN_ROUND * price
            for move, (by_price, scope) in _TIGHTENING.items():
                if (prices or not by_price) and scope in programs:
                    # Prices say most where the bus-current rows bind, and little before any range has been tightened.
                    gain = _GAIN_OF_ROUND * (1 if by_price == bool(node.rung.stars) else 0.5) * programs[scope].promise
                    guesses[move] = Yield(gain, work, work, record.began)
        to_go = gain_between(node.lower, upper, upper, settings.tolerance(upper)) if math.isfinite(upper) else 1.0

        def round_of(move: Move) -> Round:
            by_price, scope = _TIGHTENING[move]
            rung, saving, _, hold = programs[scope]
            expected = record.yields.get(move, guesses[move])
            needed = to_go / max(expected.rate * max(expected.last_price, _BOUNDS_IN_ROUND * price), 1e-9)
            plan = Plan(move, prices.of_entries if prices and by_price else None, rung, hold, saving, needed)
            running = [batch for _, batch in pipeline.running]
            planned = plan_round(network, settings, self._layout, node, relaxed, upper, plan, crew.workers, running)
            planned.reserve, planned.bound_work = _RESERVE * seconds_of_bound(bounded.usage), price
            return planned

        # Both children could then have as many workers as this node can use.
        free_split = crew.idle >= min(MOST_IN_FLIGHT, len(relaxed.values)) + 1 and Move.BRANCH not in record.yields
        while (move := self.experience.scheduler.choose(record, guesses, to_go, price, free_split)) != Move.BRANCH:
            if move == Move.CLIMB:
                tried = guesses.keys() & record.yields.keys() - {Move.CLIMB} if crew.workers > 1 else set()
                best = max(tried, key=lambda move: record.yields[move].rate, default=None)
                beside = round_of(best) if best else None
                windfall = pipeline.work * record.yields[best].rate if best else 0.0
                rivals = self._rivals(node, bounded, relaxed, climb) if climb and crew.workers > 1 else ()
                node.record = replace(
                    record, move=move, climb=climb, rung_before=node.rung, windfall=windfall, rivals=rivals
                )
                if prices and math.isfinite(upper):
                    stars = binding_buses(network, relaxed, node.rung.stars, prices.of_buses / (upper - node.lower))
                    node.rung = Rung(node.rung.widest, stars)
                return move, beside and replace(beside, due=0)
            if (planned := round_of(move)).due:
                node.record = replace(record, move=move)
                return move, planned
            del guesses[move]
        return move, None

    def _programs(
        self, node: Node, bounded: Outcome, relaxed: Relaxed, own: _Tried, upper: float
    ) -> dict[_Scope, _Program]:
        programs = {_Scope.OWN: _Program(node.rung, 1.0, 1.0)}
        cheap, promise = self._cheaper_than(own, upper)
        if cheap is not own:
            programs[_Scope.CHEAP] = _Program(cheap.rung, own.step_work / cheap.step_work, promise)
        if bounded.hold:
            saving = bounded.step_work / NEARBY_STEP_WORK
            programs[_Scope.NEARBY] = _Program(relaxed.rung or node.rung, saving, _PROMISE_OF_NEARBY, bounded.hold)
        return programs

    def _climb(self, node: Node, bounded: Outcome, relaxed: Relaxed, seconds: float) -> Climb | None:
        """The next climb, if there may be time for one."""
        cut, most = self._settings.bus_current, step_work_in_time(bounded.step_work, bounded.usage, seconds)
        # Straight after a refusal, much the same buses would be wanted again.
        if relaxed.rung not in (None, node.rung) or most <= _LEAST_GROWTH * bounded.step_work:
            return None
        wanted: Stars = ()
        if cut and bounded.star_work is not None:
            wanted = wanted_buses(self._network, relaxed, node.rung.stars, cut.count, bounded.star_work)
        return Climb(wanted, most) if wanted or bounded.can_widen else None

    def _rivals(self, node: Node, bounded: Outcome, relaxed: Relaxed, climb: Climb) -> tuple[Climb, ...]:
        cut, work = self._settings.bus_current, bounded.star_work
        if not cut or work is None or not self.experience.contests.pays:
            return ()
        sets = (
            wanted_buses(self._network, relaxed, node.rung.stars, cut.count, work, weight)
            for weight in OTHER_WEIGHTS_OF_WORK
        )
        novel = (buses for buses in sets if len(set(buses) - set(climb.buses)) > _LEAST_NOVELTY * len(buses))
        return tuple(climb._replace(buses=buses) for buses in novel)

    def _judged(self, node: Node, bounded: Outcome, upper: float) -> tuple[_Tried, Record]:
        """Credit the node's last move. A climb slows every later solve, so it is taken back if it gained too little."""
        record, lower, tolerance = node.record or Record(), bounded.lower, self._settings.tolerance(upper)
        ladder = self.experience.ladder
        own = ladder.setdefault(node.rung, _Tried(node.rung, max(bounded.step_work, 1e-9), lower))
        if record.rung_before and (before := ladder.get(record.rung_before)):
            gain = net_gain(record.reached, lower, upper, tolerance)
            # The demand eases with each refusal, since the search may have nothing better to do.
            demand = GAIN_PER_SLOWING / (1 + self.experience.refusals) * math.log(own.step_work / before.step_work)
            # Neighbourhoods cost the same on any rung, so where they serve, only the bounds are slowed.
            demand *= 0.0 if bounded.can_widen else _SHARE_OF_BOUNDS if bounded.hold else 1.0
            if gain - record.windfall <= demand or node.rung == before.rung:
                node.rung, node.pool, own = before.rung, (), before
                # The next buses would be like these, whatever earlier ones gained.
                record = replace(record, yields={m: y for m, y in record.yields.items() if m != Move.CLIMB})
                lower, self.experience.refusals = record.reached, self.experience.refusals + 1
        if len(ladder) > _MOST_RUNGS:
            del ladder[list(ladder)[_MOST_RUNGS // 2]]
        return own, self.experience.scheduler.judged(record, lower, upper, tolerance)

    def _cheaper_than(self, own: _Tried, upper: float) -> tuple[_Tried, float]:
        """The best cheaper program for tightening, or else `own`, and how it promises to compare with `own`.

        The ranges that a program gives grow with its gap, so the best has the least product of work and gap.
        """

        def burden(tried: _Tried) -> float:
            return tried.step_work * (max(upper - tried.lower, 0.0) if math.isfinite(upper) else 1.0)

        rungs = self.experience.ladder.values()
        cheaper = [tried for tried in rungs if _LEAST_SAVING * tried.step_work <= own.step_work]
        best = min(cheaper, key=burden, default=own)
        return best, min(burden(own) / burden(best), 2) if 0 < burden(best) < math.inf else 1.0
