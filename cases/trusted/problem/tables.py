"""The problem that a proof states: what is in service, in a case's own units. docs/proofs.md explains each column."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from ..basics import Array, require

COLUMNS = {
    "bus": "ROW BUS_I REF VA PD QD PG_FIXED QG_FIXED GS BS VMIN VMAX",
    "gen": "ROW AT PMIN PMAX QMIN QMAX",
    "branch": "ROW FROM TO BR_R BR_X BR_B G_FROM B_FROM G_TO B_TO TAP SHIFT RATE_A RATE_KIND PQ_LIMIT ANGMIN ANGMAX",
    "dcline": "ROW FROM TO PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "capability": "GEN SIDE PC1 PC2 QC1 QC2",
    "power_factor": "GEN P Q",
    "polynomial": "ENTRY DEGREE COEFFICIENT",
    "segment": "ENTRY X1 Y1 X2 Y2",
    "sum": "MIN MAX",
    "term": "SUM QUANTITY PLACE FACTOR",
    "control": "SETTING PLACE MIN MAX",
    "choice": "CONTROL VALUE CHANGE",
    "change_limit": "MOST",
}
_WHOLE_NUMBERS = {"ROW", "BUS_I", "REF", "AT", "FROM", "TO", "RATE_KIND", "GEN", "SIDE", "ENTRY", "DEGREE"}
_WHOLE_NUMBERS |= {"SUM", "QUANTITY", "PLACE", "SETTING", "CONTROL", "CHANGE", "MOST"}
OBJECTIVES, MARGINS = ("cost", "loss", "shed"), ("load", "ratings", "voltage")
# These objectives are the first sum. Those that seek a maximum are minus a cost.
OF_A_SUM, MAXIMA = ("minimize", "maximize"), ("load", "maximize")
# What a term can be of, and what a control can move, each with its table.
TABLE_OF = {"PG": "gen", "QG": "gen", "PF": "branch", "QF": "branch", "PT": "branch", "QT": "branch", "VM": "bus"}
STATUSES = "GEN_STATUS", "BR_STATUS"
QUANTITIES, SETTINGS = tuple(TABLE_OF), ("TAP", "SHIFT", "BS", *STATUSES)
TABLE_OF |= {"TAP": "branch", "SHIFT": "branch", "BS": "bus", "GEN_STATUS": "gen", "BR_STATUS": "branch"}
SETTING_LIMITS = {"TAP": (0.01, 100), "SHIFT": (-360, 360), "BS": (-1e9, 1e9)} | dict.fromkeys(STATUSES, (0, 1))
MOST_VALUES = 1_000_000
RATE_KINDS = ("apparent", "current", "active")
# Beyond `LARGEST`, products of a few values overflow or lose every digit. A rating from `NO_RATING` on is none.
LARGEST, NO_RATING, MAX_DEGREE, MOST_TERMS = 1e30, 1e10, 20, 200_000


def table(name: str, *columns: Any) -> Array:
    """A table whose columns are read by their names. A single number stands for a whole column."""
    kinds = [(column, int if column in _WHOLE_NUMBERS else float) for column in COLUMNS[name].split()]
    cells = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    whole = cells[:, [kind is int for _, kind in kinds]]
    require((abs(whole) <= 2**53) & (whole == np.floor(whole)), f"the {name} table has a place that is no whole number")
    return unstructured_to_structured(cells, np.dtype(kinds))


def is_of(rows: Array, name: str) -> Array:
    """Which of these terms, or of these controls, are of an element of the table with this name."""
    column, names = ("SETTING", SETTINGS) if "SETTING" in (rows.dtype.names or ()) else ("QUANTITY", QUANTITIES)
    return np.array([TABLE_OF[own] == name for own in names])[rows[column]]


@dataclass(frozen=True, eq=False)
class Problem:
    """A margin of ratings or voltage is sought up to its `ceiling`, if it has one."""

    objective: str
    ceiling: float | None
    base_mva: float
    tables: dict[str, Array]

    def __post_init__(self) -> None:
        """Refuse tables that have no meaning, or that break an assumption of a later argument."""
        objectives = OBJECTIVES + MARGINS + OF_A_SUM * bool(len(self.tables["sum"]))
        require(self.objective in objectives and self.base_mva > 0, "the objective or the base is not usable")
        require(self.ceiling is None or self.objective in MARGINS[1:], "the objective cannot have a ceiling")
        bus, gen, branch, dcline, capability, power_factor, polynomial, segment, sums, term, control, choice, _ = map(
            self.tables.__getitem__, COLUMNS
        )
        counts = dict.fromkeys(("AT", "FROM", "TO"), len(bus)) | {"GEN": len(gen), "REF": 2, "DEGREE": MAX_DEGREE + 1}
        counts |= {"ENTRY": 2 * len(gen) + 4 * len(dcline), "RATE_KIND": len(RATE_KINDS)}
        counts |= {"SUM": len(sums), "QUANTITY": len(QUANTITIES), "SETTING": len(SETTINGS)}
        counts |= {"CONTROL": len(control), "CHANGE": 2, "MOST": 2**31}
        for name, rows in self.tables.items():
            for column in COLUMNS[name].split():
                cells = rows[column]
                usable = (cells >= 0) & (cells < counts[column]) if column in counts else abs(cells) <= LARGEST
                if "MIN" in column:
                    highest = rows[column.replace("MIN", "MAX")]
                    usable = (cells <= LARGEST) & (highest >= -LARGEST) & (cells <= highest)
                elif "MAX" in column or column in ("RATE_A", "PQ_LIMIT"):
                    usable = cells > (-np.inf if "MAX" in column else 0)
                require(usable, f"{column} of the {name} table is not usable")
        star_point = (bus["VMIN"] == -np.inf) & (bus["VMAX"] == np.inf)
        require(len(bus) and (star_point | (bus["VMAX"] > 0) & (bus["VMAX"] <= LARGEST)).all(), "a VMAX is not usable")
        impedance, angles = np.hypot(branch["BR_R"], branch["BR_X"]), np.abs([branch["ANGMIN"], branch["ANGMAX"]])
        require((branch["FROM"] != branch["TO"]) & (branch["TAP"] >= 1 / LARGEST), "a branch or its TAP is not usable")
        require((impedance == 0) | (impedance >= 1 / LARGEST), "an impedance is too small")
        require((abs(bus["VA"]) <= 3600).all() and (abs(branch["SHIFT"]) <= 720).all(), "an angle is too large")
        require((angles <= 360).all(axis=0) | np.isinf(angles).all(axis=0), "an angle limit is one-sided or too large")
        require((capability["PC1"] < capability["PC2"]) & (abs(capability["SIDE"]) <= 1), "a capability is not a line")
        require((power_factor["P"] != 0).all() and (segment["X1"] != segment["X2"]).all(), "a line has no slope")
        require(~np.isin(polynomial["ENTRY"], segment["ENTRY"]), "a cost has both a polynomial and segments")
        for rows, name in ((rows, name) for rows in (term, control) for name in ("bus", "gen", "branch")):
            place = rows["PLACE"][is_of(rows, name)]
            require((place >= 0) & (place < len(self.tables[name])), "a term or a control is of no element")
        require(max(len(sums), len(term)) <= MOST_TERMS, "its sums have too many terms")
        require(abs(term["FACTOR"]) >= 1 / LARGEST, "a factor is too small")
        least, most = np.array([SETTING_LIMITS[name] for name in SETTINGS])[control["SETTING"]].T
        require((least <= control["MIN"]) & (control["MAX"] <= most), "the range of a control is too wide")
        cell = control[["SETTING", "PLACE"]]
        require(np.array_equal(np.unique(cell), cell), "a control is there twice, or is out of order")
        owner, value, status = (
            control[choice["CONTROL"]],
            choice["VALUE"],
            control["SETTING"] >= SETTINGS.index("BS") + 1,
        )
        require(len(choice) <= MOST_VALUES and len(self.tables["change_limit"]) <= 1, "it has too many choices")
        require(np.array_equal(np.unique(choice[["CONTROL", "VALUE"]]), choice[["CONTROL", "VALUE"]]), "choices repeat")
        require((owner["MIN"] <= value) & (value <= owner["MAX"]), "a choice is out of its control's range")
        require(np.bincount(choice["CONTROL"], 1 - choice["CHANGE"]) <= 1, "a control has two settings of its own")
        states = np.concatenate([value[status[choice["CONTROL"]]], control["MIN"][status], control["MAX"][status]])
        listed = np.isin(np.flatnonzero(status), choice["CONTROL"])
        require(np.isin(states, (0, 1)).all() and listed.all(), "a status is not a choice of 0 or 1")

    def cells(self) -> dict[str, Array]:
        """Each table that has rows, as a matrix."""
        return {n: structured_to_unstructured(self.tables[n], "<f8") + 0.0 for n in COLUMNS if len(self.tables[n])}

    def loaded_buses(self) -> list[int]:
        """The ids of the buses whose load a load margin grows. A load that stays is stated as fixed generation."""
        bus = self.tables["bus"]
        return sorted(bus["BUS_I"][(bus["PD"] != 0) | (bus["QD"] != 0)].tolist())

    def summary(self) -> dict[str, Any]:
        """What a reader can know the problem by. The digest covers all of it."""
        digest = hashlib.sha256(f"{self.objective} {self.ceiling!r} {self.base_mva!r}".encode())
        for name, cells in self.cells().items():
            digest.update(f"{name} {len(cells)} ".encode() + cells.tobytes())
        names = {"buses": "bus", "generators": "gen", "branches": "branch", "dclines": "dcline"}
        names |= {"constraints": "sum", "controls": "control"}
        bus, kinds = self.tables["bus"], self.tables["branch"]["RATE_KIND"]
        return {word: len(self.tables[name]) for word, name in names.items()} | {
            "load_mw": math.fsum(bus["PD"].tolist()),
            "load_mvar": math.fsum(bus["QD"].tolist()),
            "flow_limits": [RATE_KINDS[kind] for kind in np.unique(kinds)],
            "objective": self.objective,
            "sha256": digest.hexdigest(),
        }
