"""What pandapower's power flow reads in a network, and its optimal power flow does not."""

from dataclasses import dataclass

from cases.arrays import Array, Frozen
from cases.tables.columns import DcLine

# `runpp` takes these elements as balanced ones, and `runopp` leaves them out. The sign makes each a load.
ASYMMETRIC = {"asymmetric_load": 1, "asymmetric_sgen": -1}

# In MW or MVAr, what pandapower takes for a missing limit.
MISSING_LIMIT = 1e9


@dataclass(frozen=True, eq=False)
class Runpp(Frozen):
    """Each array has a row for every row of a table of the case, in MW and MVAr.

    Attributes:
        is_slack: For each generator, whether it is an external grid or has `slack` set.
        slack_weight: For each generator, its share of the slack.
        reactive_limits: For each generator that holds no voltage, the least and most Q if limits are enforced.
        load_shares: For each bus, the shares of its load that are of constant current and of constant impedance. The
            real part is that of P, and the imaginary part that of Q.
        beyond_limits: For each bus, what its fixed static generators give beyond their limits. `runopp` cuts that off.
        asymmetric: For each of the `ASYMMETRIC` tables, what its elements take at each bus, summed over their phases.
        dcline_power: For each DC line, the P that enters at its from end.
        nominal_rating: For each branch, the rating at a loading of 100%, or 0 if it has none.
        voltage_limits: For each bus, VMIN and VMAX as they were read, and then the network's own. `runopp` puts a set
            point in their place, and invents some for the buses that it adds.
        active_limits: The same for each generator's PMIN and PMAX.
        unserved: The P + jQ of the loads at buses that have no path to a source, and are not in the case.
        moot_warnings: The warnings of the case that hold only for an optimal power flow.
        warnings: Those that hold only for a power flow.
    """

    is_slack: Array
    slack_weight: Array
    reactive_limits: Array
    load_shares: Array
    beyond_limits: Array
    asymmetric: dict[str, Array]
    dcline_power: Array
    nominal_rating: Array
    voltage_limits: tuple[Array, Array]
    active_limits: tuple[Array, Array]
    unserved: complex
    moot_warnings: tuple[str, ...]
    warnings: tuple[str, ...]

    def with_dcline_power(self, dcline: Array) -> Array:
        """The case's table of DC lines, with their set-points."""
        dcline = dcline.copy()
        dcline[:, DcLine.PF] = self.dcline_power
        return dcline
