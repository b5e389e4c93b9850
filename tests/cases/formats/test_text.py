import random
import re

import pytest

from cases.formats.text import decode


def table(name):
    return f"scenario,table,id,column,change,value\n{name},bus,,PD,scale,1.1\n"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1252") for name in ("Müller", "é", "São João", "Tromsø", "año", "Liège", "14 €", "1\xa0250")),
        ("Łódź", "cp1250"),
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("東京電力", "cp932"),
        ("北京变电站", "gbk"),
        ("서울변전소", "cp949"),
        *(("Müller 東京", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_a_short_name_in_a_small_file_comes_out_right(name, encoding):
    assert decode(table(name).encode(encoding)) == table(name)


def test_no_guess_changes_a_number_or_a_separator():
    draw = random.Random(0)
    for _ in range(200):
        names = [bytes(draw.choices(range(128, 256), k=draw.randint(1, 6))) for _ in range(4)]
        content = b"%b,1.5;'%b'\t-2\n\"%b\" 30 %% %b\n" % tuple(names)
        assert re.sub(r"[^ -@\t\n]", "", decode(content)) == re.sub(rb"[^ -@\t\n]", b"", content).decode()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_whole_of_a_long_file_counts(encoding):
    text = "1 2 3;\n" * 100_000 + "% Zürich\n"
    assert decode(text.replace("\n", "\r\n").encode(encoding) + b"\x1a") == text
