"""The tables that MATPOWER does not have. Each has a row for every row of one of MATPOWER's, or no rows at all."""

from typing import NamedTuple


class Extension(NamedTuple):
    """`columns` are its headings in a sheet. `lost` says what MATPOWER, which ignores the table, then gets wrong."""

    parent: str
    columns: tuple[str, ...]
    lost: str | None


# The most lines that a capability curve may have on each side, with the one in MATPOWER's own columns.
CAPABILITY_LINES = 24
_LINE_COLUMNS = ("QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX")

EXTENSIONS = {
    # G and B in per unit at the from end, then at the to end, on top of half of BR_B at each.
    "branch_shunt": Extension(
        "branch", ("G_FROM", "B_FROM", "G_TO", "B_TO"), "its branches have no conductance or uneven shunts"
    ),
    # A limit in MW and MVAr on abs(P) and abs(Q), each on its own, at both ends. 0 means none.
    "branch_pq_limit": Extension("branch", ("PQ_LIMIT",), "it has no limits on P and Q apart"),
    # 1 where RATE_A limits current, and 0 where it limits apparent power. It counts if the flow limit is "mixed".
    "branch_current_rating": Extension("branch", ("CURRENT_RATING",), "its ratings are all of one kind"),
    # 1 where an impedance of zero is meant, and is no slip: the branch is then a tie.
    "branch_tie": Extension("branch", ("TIE",), "it cannot solve a branch with no impedance"),
    # The MW and MVAr that a bus gets from fixed elements which are not loads. It is negative where they draw power.
    # A `Case` keeps it apart from PD and QD. In a file those are net of it, so that MATPOWER solves the same network.
    "bus_fixed_generation": Extension("bus", ("PG_FIXED", "QG_FIXED"), None),
    # Further lines of a capability curve, each pair given as MATPOWER's is: by its Q at PC1 and PC2. Four 0s are none.
    "gen_capability": Extension(
        "gen",
        tuple(f"{column}_{line}" for line in range(2, CAPABILITY_LINES + 1) for column in _LINE_COLUMNS),
        "its capability curves have only their first segments",
    ),
}
