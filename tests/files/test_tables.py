import csv
import io
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from v2ihil.core.errors import InputError
from v2ihil.files.tables import open_table, read_columns, safe_cell
from v2ihil.files.text import read_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
PLAIN = "time_s,x_m,vehicle\n0.5,-1250.25,Zoë\n1,3e-2,007\n"


def read(folder, text, encoding="utf-8", **options):
    path = folder / "a.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return read_columns(path, ["time_s", "x_m"], ["vehicle"], **options)


def assert_is_plain(table):
    assert table.numbers["time_s"].tolist() == [0.5, 1]
    assert table.numbers["x_m"].tolist() == [-1250.25, 0.03]
    assert table.texts["vehicle"] == ["Zoë", "007"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_ending_reads_the_same(tmp_path, encoding, ending):
    assert_is_plain(read(tmp_path, PLAIN.replace("\n", ending), encoding))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("\n", "\n\n,,\n# a remark\n"),
        PLAIN.replace("-1250.25", '"-1,250.25"'),
        PLAIN.replace("-1250.25", "\u22121\u00a0250.25"),
        PLAIN.replace("ë", "e\u0308").replace("0.5", "'.5"),
        PLAIN.replace("\n1,", "\n\ufefftime_s,x_m,vehicle\n1,"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Drive 3, Tuesday\n\n" + PLAIN.rstrip(),
        'Vehicle;note;X [m];Time (s)\nZoë;"a\nb";-1.250,25;0,5\n007;;0,03;1\n',
        '"time_s","x_m","vehicle"\n"0,5","-1250,25","Zoë"\n"1","0,03","007"\n',
    ],
)
def test_table_as_a_spreadsheet_saves_it_reads_the_same(tmp_path, text):
    assert_is_plain(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("time_s,x_m,vehicle\n", "row 1: no rows"),
        (PLAIN.replace("x_m", "x_px"), "row 1: .* no column x_m. It has 'time_s', 'x_px', 'veh"),
        (PLAIN.replace("vehicle", "vehicle,X (m)"), "x_m heads more than one"),
        (PLAIN.replace("3e-2", ""), "row 3, column x_m: the cell is empty"),
        *(
            (PLAIN.replace("3e-2", cell), "row 3, column x_m.*not a number")
            for cell in ("nan", "inf", "3 m", "1_0", "#N/A", "0x10")
        ),
        (PLAIN.replace("3e-2", "1e999"), "row 3, column x_m.*too large"),
        (PLAIN.replace("3e-2", '"1,234"'), "row 3, column x_m.*fraction or 1234"),
        ("time_s;x_m;vehicle\n1;1.234;a\n", "row 2, column x_m.*fraction or 1234"),
        (PLAIN.replace("0.5", "0,5"), "row 2: has more cells"),
        (PLAIN.replace("Zoë", '"Zoë'), "row 2.*quotation mark"),
        (PLAIN.replace("007", "7" * 257), "row 3, column vehicle.*limit of 256"),
        pytest.param(PLAIN + "1," * (1 << 18), "row 4.*limit", id="long line"),
        (b"PK\3\4\x14\0\0\0", "damaged"),
        (b"\x89PNG\0\0\0", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx"),
    ],
)
def test_faulty_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path, text)


def test_limits_and_missing_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="row 3: is past the limit of 1 rows"):
        read(tmp_path, PLAIN, max_rows=1)
    with pytest.raises(InputError, match="limit of 10 characters"):
        read_text(tmp_path / "a.csv", 10)
    for path in (tmp_path, tmp_path / "b.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read_columns(path, ["x_m"])


def test_optional_column_may_be_absent(tmp_path):
    assert read(tmp_path, "x_m,time_s\n1,2\n", optional=["vehicle"]).texts == {}


def numbered(folder, header):
    (folder / "a.csv").write_text(f"t,{header}\n1\n")
    with open_table(folder / "a.csv", ["t"]) as table:
        return [(each.position, each.number, each.decibels) for each in table.numbered("beam")]


def test_numbered_columns_come_in_order_with_their_units(tmp_path):
    columns = numbered(tmp_path, "Beam 2 (dBm),beam_01,beam3_mW")
    assert columns == [(2, 1, False), (1, 2, True), (3, 3, False)]


@pytest.mark.parametrize(
    ("header", "message"),
    [("beam_0,beam_2", "no column beam_1"), ("beam_1,beam_01", "more than"), ("beam_0_V", "unit")],
)
def test_faulty_numbering_is_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        numbered(tmp_path, header)


def test_long_table_streams_in_flat_memory(tmp_path):
    (tmp_path / "a.csv").write_text(
        "t" + ",x" * 99 + "\n" + f"1{',' + 'a' * 60}{',' * 98}\n" * 2500
    )
    tracemalloc.start()
    with open_table(tmp_path / "a.csv", ["t"]) as table:
        count = sum(1 for _ in table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2500 and peak < 1 << 20


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([",.", ";,", "\t,", ";."]))
def test_any_number_survives_any_convention(tmp_path_factory, value, marks):
    text = f"time_s,x_m,vehicle\n0.5,{value!r},a\n".translate(str.maketrans(",.", marks))
    assert read(tmp_path_factory.getbasetemp(), text).numbers["x_m"].tolist() == [value]


@seeded
@given(st.integers(0, len(PLAIN)), st.text(',;."\n\r\0e-1 \ufeff', max_size=4) | st.binary())
def test_any_damage_is_read_or_refused(tmp_path_factory, at, junk):
    junk = junk if isinstance(junk, bytes) else junk.encode()
    try:
        table = read(
            tmp_path_factory.getbasetemp(), PLAIN[:at].encode() + junk + PLAIN[at:].encode()
        )
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert len(table.lines) == len(table.texts["vehicle"]) >= 1


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("text", ["=1+1", " @a", "\t-a", "+1", "a;=1", "a\n=1", "\uff1d1"])
def test_users_text_never_starts_a_formula(text, separator):
    file = io.StringIO()
    csv.writer(file).writerow(["1", safe_cell(text)])
    (cells,) = csv.reader(file.getvalue().splitlines(), delimiter=separator)
    assert not any(cell.strip().startswith((*"=+-@\uff1d",)) for cell in cells)


@pytest.mark.parametrize("text", ["car-7", "-3", "Zoë"])
def test_harmless_text_is_written_as_it_is(text):
    assert safe_cell(text) == text
