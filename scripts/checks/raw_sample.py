"""One small network as a RAW file of any version, with each way of stating a transformer."""


def raw_sample(version: int) -> str:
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
