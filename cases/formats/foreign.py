"""Formats that we know and do not read, and what to do with each."""

from pathlib import Path

from cases.errors import CaseError

_TO_RAW = "export it as PSS/E RAW, version 30 to 35"
_BY_PANDAPOWER = "convert it with pandapower's {}, and pass the network or its to_json file"

# A name, a remedy, its files' endings, and words near their start.
_FORMATS: list[tuple[str, str, str, tuple[bytes, ...]]] = [
    ("a PSS/E saved case", f"in PSS/E, {_TO_RAW}", ".sav", (b"FuP_pHySPCD",)),
    ("PSS/E RAWX", f"in PSS/E, {_TO_RAW}", ".rawx", (b'"caseid"',)),
    ("PSS/E dynamics or sequence data", "pass the RAW file that it goes with", ".dyr .seq", ()),
    ("a PowerWorld case", f"in PowerWorld, save it as a MATPOWER case, or {_TO_RAW}", ".pwb .aux", ()),
    ("a PSLF case", f"in PSLF, {_TO_RAW}", ".epc", ()),
    ("a PowerFactory project", f"in PowerFactory, {_TO_RAW}", ".pfd .dgs .dz", (b"$$General;",)),
    (
        "a PowSyBl network",
        "save it with pypowsybl, in the format MATPOWER",
        ".xiidm .iidm .jiidm",
        (b"powsybl.org/schema",),
    ),
    ("CIM (CGMES)", _BY_PANDAPOWER.format("from_cim"), ".rdf .cim", (b"iec.ch/TC57",)),
    ("UCTE-DEF", _BY_PANDAPOWER.format("from_ucte"), ".uct .ucte", (b"##C 200",)),
    ("the IEEE Common Data Format", "convert it with MATPOWER's cdf2mpc", ".cdf .cf", (b"BUS DATA FOLLOWS",)),
    ("an OpenDSS or GridLAB-D model", "write its balanced equivalent as a MATPOWER case", ".dss .glm", ()),
    ("a PyPSA network, or other netCDF or HDF5 data", "export it as a MATPOWER case", ".nc .h5", ()),
    ("a Python pickle", "load it with pandapower.from_pickle, and pass the network", ".p .pkl .pickle", ()),
    (
        "an Excel 97, OpenDocument or encrypted workbook",
        "save it as .xlsx, with no password",
        ".xls .xlsb .ods",
        (b"\xd0\xcf\x11\xe0",),
    ),
    ("an archive", "unpack it first", ".zip .gz .tgz .bz2 .xz .7z .rar .tar", ()),
]


def refuse_foreign(path: Path, content: bytes) -> None:
    """Name the format of a file that could not be read, if it is a known one."""
    if path.name.startswith(("~$", "._")):
        raise CaseError(f"this is what Excel or macOS keeps beside a file; pass {path.name[2:]} itself") from None
    for name, remedy, endings, words in _FORMATS:
        if path.suffix.lower() in endings.split() or any(word in content[:2000] for word in words):
            raise CaseError(f"this looks like {name}, which opf-bnb does not read; {remedy}") from None
