"""RAW files of any version, written from named fields, and a small network to vary."""

import bnb

_RATES = " ".join(f"RATE{k}=0" for k in range(4, 13))
_OWNERS = "O1=1 F1=1 O2=0 F2=1 O3=0 F3=1 O4=0 F4=1"


def _layouts(version):
    def since(first, fields, earlier=""):
        return fields if version >= first else earlier

    rates = f"RATE1=0 RATE2=0 RATE3=0 {since(34, _RATES)}"
    name = "NAME='N'"
    return {
        "bus": f"I= {name} BASKV=110 IDE=1 {since(31, '', 'GL=0 BL=0')} AREA=1 ZONE=1 {since(31, 'OWNER=1')} VM=1 VA=0 "
        + since(31, "NVHI=1.1 NVLO=0.9", "OWNER=1"),
        "load": "I= ID='1' STATUS=1 AREA=1 ZONE=1 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=1 "
        + since(34, "SCALE=1 INTRPT=0 DGENP=0 DGENQ=0 DGENF=0"),
        "machine": f"I= ID='1' PG=0 QG=0 QT=300 QB=-300 VS=1 IREG=0 {since(35, 'NREG=0')} MBASE=100 ZR=0 ZX=1 RT=0 "
        f"XT=0 GTAP=1 STAT=1 RMPCT=100 PT=500 PB=0 {since(35, 'BASLOD=0')} {_OWNERS} WMOD=0 WPF=1",
        "line": f"I= J= CKT='1' R=0.02 X=0.08 B=0 {since(34, name)} {rates} GI=0 BI=0 GJ=0 BJ=0 ST=1",
        "transformer": f"I= J= K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 {name} STAT=1 {_OWNERS} "
        + since(34, "VECGRP='YNd1' ZCOD=0"),
        "winding": f"WINDV=1 NOMV=0 ANG=0 {rates} COD=0 CONT=0 {since(35, 'NODE=0')} RMA=1.1 RMI=0.9 VMA=1.1 VMI=0.9 "
        "NTP=33 TAB=0 CR=0 CX=0",
        "dc": "NAME='LINK' MDC=1 RDC=5 SETVL=40 VSCHD=250 VCMOD=0 RCOMP=0",
        "bridge": "IP= NB=2 ANMX=20 ANMN=15 RC=0 XC=9 EBAS=110 TR=1 TAP=1 TMX=1.5 TMN=0.5 STP=0.01 IC=0 "
        f"{since(35, 'ND=0')} IF=0 IT=0 ID='1' XCAP=0",
        "vsc": "NAME='CABLE' MDC=1 RDC=4",
        "converter": "IBUS= TYPE= MODE=1 DCSET= ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 PWF=1 MAXQ=30 MINQ=-30",
        "facts": "NAME='SVC' I= J=0 MODE=1 PDES=0 QDES=0 VSET=1 SHMX=20",
        "switched": f"I= {since(35, 'ID=1')} MODSW=1 {since(32, 'ADJM=0 STAT=1')} VSWHI=1 VSWLO=1 SWREM=0 "
        f"{since(35, 'NREG=0')} {since(30, 'RMPCT=100')} RMIDNT='' BINIT=0 N1=1 B1=5",
    }


def raw_text(sections, version=33, *, head="0,100,{version},0,0,50", separator=","):
    """`sections` gives each one's lines: a text, or the kind of a line and the fields that differ from the usual."""
    layouts = _layouts(version)

    def written(line):
        if isinstance(line, str):
            return line
        usual = dict(field.split("=") for field in layouts[line[0]].split())
        assert line[1].keys() <= usual.keys()
        return separator.join(map(str, (usual | line[1]).values()))

    order = ["bus", "load", *["shunt"] * (version >= 31), "machine", "line", *["switch"] * (version >= 34)]
    order += ["transformer", "area", "dc", "vsc", *["switched"] * (version <= 30), "table", "mtdc", "section", "zone"]
    order += ["transfer", "owner", "facts", *["switched"] * (version >= 31), *["gne"] * (version >= 32)]
    order += [*["induction"] * (version >= 33), *["substation"] * (version >= 34)]
    lines = [written(line) for name in order for line in (*sections.get(name, ()), "0")]
    return "\n".join([head.format(version=version), "A test network", "", *lines, "Q", ""])


def line(kind, **fields):
    return kind, fields


def transformer(impedances, *windings, **fields):
    """`impedances` are the numbers of its second line, and each winding is a dictionary of fields."""
    return [("transformer", fields), ",".join(map(str, impedances)), *(("winding", one) for one in windings)]


def triangle(**changes):
    """A machine at bus 1, which is held at 1 per unit, feeds loads at buses 2 and 3. So one dispatch is feasible."""
    return {
        "bus": [line("bus", I=1, IDE=3, NVHI=1, NVLO=1), line("bus", I=2, IDE=2), line("bus", I=3)],
        "load": [line("load", I=2, PL=60, QL=20), line("load", I=3, PL=30, QL=10)],
        "machine": [line("machine", I=1)],
        "line": [line("line", I=1, J=2), line("line", I=2, J=3), line("line", I=1, J=3)],
    } | changes


def with_more(sections, **more):
    return sections | {name: [*sections.get(name, ()), *lines] for name, lines in more.items()}


def saved(folder, sections, version=33, **options):
    path = folder / "grid.raw"
    path.write_text(raw_text(sections, version, **options))
    return path


def case_from(folder, sections, version=33, **options):
    return bnb.read_case(saved(folder, sections, version, **options))


def proved_generation(case, folder):
    """The least generation in MW, between bounds that the checker has proved, and its result."""
    result = bnb.solve(case, objective="loss", workers=1, proof=folder / "grid.proof")
    verdict = bnb.verify(case, folder / "grid.proof")
    assert (result.status, verdict.verified) == ("optimal", True)
    assert verdict.proved_upper_bound is not None
    return verdict.proved_upper_bound, result


def has_warning(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


def raw_sample(version):
    """One network with every kind of record, typed out field by field."""

    def since(first: int, text: str, earlier: str = "") -> str:
        return text if version >= first else earlier

    def bus(number: int, kv: float, kind: int, vm: float, shunt: str = "0,0") -> str:
        state = since(31, f"1,1,1,{vm},0", f"{shunt},1,1,{vm},0,1")
        return f"{number},'B/{number}, x',{kv},{kind},{state}{since(33, ',1.1,0.9,1.2,0.8')}"

    def winding(voltage: float, nominal: float, angle: float = 0, control: int = 0) -> str:
        return f"{voltage},{nominal},{angle},{rates},{control},0,{since(35, '0,')}1.1,0.9,1.1,0.9,33,0,0,0"

    rates = "150,160,170" + since(34, ",9" * 9)
    shunt_start = f"3,{since(35, '1,')}1,{since(32, '0,1,')}1.05,0.95,0,{since(35, '0,')}"
    switched = [f"{shunt_start}100,'  ',12,{since(35, '1,')}2,6"]
    sections = [
        *[["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "RATING SET 1"']] * (version >= 34),
        [bus(2, 230, 1, 0.98, "1,5"), bus(1, 230, 3, 1.02), bus(3, 115, 1, 1), bus(4, 20, 2, 1), bus(5, 115, 1, 1)],
        ["2,'1',1,1,1,40,10,10,5,20,-8,1", "3,'1',1,1,1,30,8,0,0,0,0,1", "3,'2',0,1,1,99,99,0,0,0,0,1"],
        *[["2,'1',1,1,5"]] * (version >= 31),
        [
            f"{at},'1',0,0,90,-90,1,0,{since(35, '0,')}120,0,1,0,0,1,1,100,{most},5,1,1"
            for at, most in ((1, 200), (4, 60))
        ],
        [
            f"{ends},'1',0.01,0.08,0.02,{since(34, 'LINE,')}{rates},{shunts},1"
            for ends, shunts in (("1,-2", "0.001,0.02,0,-0.03"), ("3,5", "0,0,0,0"))
        ],
        *[[]] * (version >= 34),
        [
            "2,3,4,'1',2,2,1,0,0,2,'THREE',1",
            "0.002,0.1,200,0.004,0.12,80,0.003,0.15,50,1,0",
            *(winding(235, 230, control=1), winding(115, 110), winding(20.5, 20)),
            "1,5,0,'1',3,3,1,0,0,2,'LOSS',1",
            "250000,0.13,50",
            *(winding(1.02, 220, -3), "1,115"),
            "2,3,0,'2',1,1,1,0,0,2,'OFF',0",
            "0,0.1,100",
            *(winding(0.97, 0), "1,0"),
        ],
        ["1,0,0,10,'AREA'"],
        [
            "1,2,5,40,250,0,0,0,'I',0,20,1",
            *(f"{at},2,{angles},0,3,230,0.5,1,1.1,0.9,0.01,0,0,0,'1',0" for at, angles in ((1, "15,5"), (5, "20,18"))),
        ],
        [],
        *[switched] * (version <= 30),
        *[[]] * 7,
        *[switched] * (version >= 31),
        *[[]] * ((version >= 32) + (version >= 33)),
    ]
    head = [*["@!IC,SBASE,REV"] * (version >= 34), f"0, 100.0, {version}, 0, 0, 60 / a sample", "A title, with 0", ""]
    return "\n".join([*head, *(line for lines in sections for line in (*lines, "0 / the end of a section")), "Q", ""])
