"""The sections of a RAW file and the fields of their records, in each version. The names are PSS/E's."""

from cases.formats.psse.parsing.line import Line, Positions, Record, is_number, is_quoted

VERSIONS = range(29, 36)
# The numbers of the blocks that a switched shunt may have.
BLOCKS = range(1, 9)

# The most fields that a section's first line has, from each version on. A longer line has moved its fields, or belongs
# to a neighbouring section.
_MOST_FIELDS = {
    "bus": {29: 11, 31: 13},
    "fixed shunt": {31: 5},
    "generator": {29: 29, 35: 30},
    "branch": {29: 24, 34: 34},
    "area": {29: 10},
}
_MOST_BRANCH_FIELDS_BEFORE_34 = _MOST_FIELDS["branch"][29]
_MOST_WINDING_FIELDS_BEFORE_34 = 17


def section_order(version: int) -> list[str]:
    """The sections of the network, in the order of the file. From version 34 on, substations follow them."""
    present = {
        "bus": True,
        "load": True,
        "fixed shunt": version >= 31,
        "generator": True,
        "branch": True,
        "switching device": version >= 34,
        "transformer": True,
        "area": True,
        "two-terminal DC": True,
        "VSC DC": True,
        "impedance correction": True,
        "multi-terminal DC": True,
        "multi-section line": True,
        "zone": True,
        "inter-area transfer": True,
        "owner": True,
        "FACTS": True,
        "switched shunt": version >= 31,
        "GNE": version >= 32,
        "induction machine": version >= 33,
    }
    order = [name for name, there in present.items() if there]
    if version <= 30:
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


def record_fields(version: int) -> dict[str, list[Positions]]:
    """The fields of each line of each section's records.

    A transformer with two windings lacks the last line. A multi-terminal DC record's first line counts the rest.
    """

    def since(first: int, names: str, earlier: str = "") -> str:
        return names if version >= first else earlier

    rates = " ".join(f"RATE{k + 1}" for k in range(12 if version >= 34 else 3))
    owners = "O1 F1 O2 F2 O3 F3 O4 F4"
    winding = f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB"
    bridge = f"IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC {since(35, 'ND')} IF IT ID XCAP"
    converter = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ"
    blocks = " ".join(f"{since(35, f'S{k}')} N{k} B{k}" for k in BLOCKS)
    lines = {
        "bus": [f"I NAME BASKV IDE {since(31, 'AREA ZONE OWNER VM VA NVHI NVLO', 'GL BL AREA ZONE VM VA')}"],
        "load": [f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ {since(34, 'OWNER SCALE INTRPT DGENP DGENQ DGENF')}"],
        "fixed shunt": ["I ID STATUS GL BL"],
        "generator": [
            f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
            f"{since(35, 'BASLOD')} {owners} WMOD WPF"
        ],
        "branch": [f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ ST"],
        "switching device": [f"I J CKT X {rates} ST"],
        "transformer": [
            f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {owners} {since(34, 'VECGRP ZCOD')}",
            "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
            *[winding] * 3,
        ],
        "two-terminal DC": ["NAME MDC RDC SETVL VSCHD VCMOD RCOMP", bridge, bridge],
        "VSC DC": ["NAME MDC RDC", converter, converter],
        "impedance correction": ["I"],
        "multi-terminal DC": ["NAME NCONV NDCBS NDCLN MDC"],
        "FACTS": ["NAME I J MODE PDES QDES VSET SHMX"],
        "switched shunt": [
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM {since(35, 'NREG')} "
            f"{since(30, 'RMPCT')} RMIDNT BINIT {blocks}"
        ],
        "induction machine": ["I ID STAT"],
    }
    return {
        section: [{name: position for position, name in enumerate(line.split())} for line in record]
        for section, record in lines.items()
    }


def refuse_other_version(record: Record, version: int) -> None:
    """Refuse a record with signs of another version. Read as it stands, it would give another network."""
    for position, line in enumerate(record):
        if sign := _sign_in_later_line(line, version) if position else _sign_in_first_line(line, version):
            raise line.error(
                f"{sign}, which does not fit version {version}; if the records are of another version, "
                "correct REV, the third field of the file's first line"
            )


def _sign_in_first_line(line: Line, version: int) -> str | None:
    count = len(line.values)
    most = [most for first, most in _MOST_FIELDS.get(line.section, {}).items() if first <= version]
    if most and count > most[-1]:
        return f"it has {count} fields"
    if line.section == "bus" and version <= 33 and line.values[0].upper() == "GENERAL":
        return "it holds system-wide options"
    if line.section == "branch":
        if is_quoted(rating := line.written("RATE1")):
            return f"it has the name {rating:.40} in the place of a rating"
        if is_number(name := line.written("NAME")) and count <= _MOST_BRANCH_FIELDS_BEFORE_34:
            return f"it has the number {name:.40} in the place of its name"
    if line.section == "generator":
        if version >= 35 and line.number("STAT", 1) not in (0, 1):
            return f"STAT is {line.written('STAT'):.40}"
        if version <= 34 and line.number("MBASE", 1) == 0 and line.number("ZR", 0) >= 1:
            return f"MBASE is 0 and ZR is {line.written('ZR'):.40}"
    if line.section == "switched shunt":
        names = line.positions.get("ID"), line.positions["RMIDNT"]
        for position, value in enumerate(line.values):
            if is_quoted(value) and position not in names:
                return f"it has the name {value:.40} in the place of a number"
    return None


def _sign_in_later_line(line: Line, version: int) -> str | None:
    if line.section == "transformer" and version <= 33 and len(line.values) > _MOST_WINDING_FIELDS_BEFORE_34:
        return f"it has {len(line.values)} fields"
    return None
