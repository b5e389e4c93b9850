"""The sections of a RAW file and the fields of their records, in each version. The names are PSS/E's."""

VERSIONS = range(29, 36)

# The fields of each line of a record. Those after the last that we use are left out.
Fields = list[list[str]]


def section_order(version: int) -> list[str]:
    """The sections after these hold nothing that the problem depends on."""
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


def record_fields(version: int) -> dict[str, Fields]:
    """A transformer with two windings lacks the last line. A multi-terminal DC record's first counts the rest."""

    def since(first: int, names: str, earlier: str = "") -> str:
        return names if version >= first else earlier

    rates = " ".join(f"RATE{k + 1}" for k in range(12 if version >= 34 else 3))
    winding = f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB"
    converter = "IP NB ANMX ANMN"
    lines = {
        "bus": [f"I NAME BASKV IDE {since(31, 'AREA ZONE OWNER VM VA NVHI NVLO', 'GL BL AREA ZONE VM VA')}"],
        "load": [f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ {since(34, 'OWNER SCALE INTRPT DGENP DGENQ DGENF')}"],
        "fixed shunt": ["I ID STATUS GL BL"],
        "generator": [f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"],
        "branch": [f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ ST"],
        "switching device": [f"I J CKT X {rates} ST"],
        "transformer": [
            "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
            "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
            *[winding] * 3,
        ],
        "two-terminal DC": ["NAME MDC RDC SETVL VSCHD", converter, converter],
        "VSC DC": ["NAME MDC", "IBUS", "IBUS"],
        "multi-terminal DC": ["NAME NCONV NDCBS NDCLN MDC"],
        "FACTS": ["NAME I J MODE"],
        "switched shunt": [
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM {since(35, 'NREG')} "
            f"{since(30, 'RMPCT')} RMIDNT BINIT"
        ],
        "induction machine": ["I ID STAT"],
    }
    return {section: [line.split() for line in record] for section, record in lines.items()}
