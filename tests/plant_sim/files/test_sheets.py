from pathlib import Path

import pytest

from plant_sim import InputError
from plant_sim.files.sheets import parse_sheet, read_sheet

LIFT = {"x": ["-2.5 deg", "16.0 deg", "25.0 deg"], "values": [0.1, 1.4, 1000.9]}
GRID = {"x": [1.0, 2.0], "y": [0.0, 0.5], "values": [[10.0, 11.5], [20.0, -21.0]]}


def read(text, encoding="utf-8"):
    Path("t.csv").write_bytes(text.encode(encoding))
    return parse_sheet(read_sheet(Path("t.csv")), True).keys


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("alpha (deg),CL\n-2.5,0.1\n16,1.4\n25,1000.9\n", "utf-8"),
        (
            "Flügel 7;\r\n;\r\nα [deg];Auftrieb\r\n-2,5;0,1\r\n;\r\n16;1,4\r\n25;1.000,9",
            "utf-8-sig",
        ),
        ("Portance à 20 °C\n\nalpha (°);Cz\n-2,5;0,1\n16;1,4\n25;1 000,9\n\nfin", "cp1252"),
        ("sep=|\nalpha|CL\ndeg|-\n−2.5|0.1\n16|1.4\n25|1000.9\n", "utf-16"),
        ('alpha_deg,CL,note\r"-2,5","0,1",ok\r16,"1,4",stall\r25,"1000,9",\r', "mac_roman"),
        ('迎え角 (deg),揚力\n-2.5,1e-1\n16,1.4\n25,"1,000.9"\n', "shift_jis"),
        ("\tугол (deg)\tCL\n\t-2,5\t0,1\n\t16\t1,4\n\t25\t1000,9\n", "cp1251"),
        ("# a comment\n  -2.5°   0.1\n  16°   1.4\n  25°   1000.9\n", "utf-8"),
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(text, encoding):
    assert read(text, encoding) == LIFT


@pytest.mark.parametrize(
    "text",
    [
        "Engine map;;\nRun;7;\nx \\ y;0;0,5\n1;10;11,5\n2;20;-21\n",
        ",0,0.5\n1,10,11.5\n2,20,-21\n",
        "x,y,value\n1,0,10\n2,0,20\n1,0.5,11.5\n2,0.5,-21\n",
    ],
)
def test_a_table_of_two_variables_is_a_grid_or_three_columns(text):
    assert read(text) == GRID


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,#DIV/0!\n1,2\n2,3\n", "line 2: '#DIV/0!' is not a number"),
        ("x,y\n0,1\n1,\n2,3\n", "line 3: a cell is empty"),
        ("x;y\n0;1,5\n1;2.25\n", "line 3: the file mixes decimal points and commas"),
        ("x;y\n1.000;5\n2.000;6\n", "'1.000' could hold decimals or thousands"),
        ('x,y\n"1,000",5\n"2,000",6\n', "'1,000' could hold decimals or thousands"),
        ("0,1,2,3\n1,5,6,7\n2,8,9,9\n", "4 columns of numbers are no table"),
        ("only,words\n", "no row of two or more numbers"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "heading",
    ["Lift curve\nalpha,CL", "Thrust (kN)\nRe,Ma", "h,rho(h)", "alpha,CL(alpha)", "Run 7\nt,F (-)"],
)
def test_a_name_or_a_title_is_no_unit(heading):
    assert read(f"{heading}\n1,2\n3,4\n") == {"x": [1, 3], "values": [2, 4]}


@pytest.mark.parametrize("separator", "| ;\t")
def test_decimal_commas_go_with_any_other_separator(separator):
    text = "1,0;2,5\n2,0;3,7\n3,0;4,9\n".replace(";", separator)
    assert read(text) == {"x": [1, 2, 3], "values": [2.5, 3.7, 4.9]}


def test_what_was_converted_and_what_was_not_is_told():
    sheet = parse_sheet("n (U/min);M (Drehm.)\n0;1\n60;2\n", True)
    assert sheet == ({"x": ["0.0 rpm", "60.0 rpm"], "values": [1, 2]}, ["rpm"], ["Drehm."])
