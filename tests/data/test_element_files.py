"""Element files as people download and save them, and the damage that must be refused."""

import gzip
import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4.api import Satrec

from itntn_env.data.elements import read_element_file, reading
from itntn_env.data.elements.utc import parse_utc
from itntn_env.errors import DataFileError
from tests.element_files import (
    EPOCH,
    as_csv,
    as_json,
    as_kvn,
    as_tle,
    as_xml,
    satellite,
    tle_lines,
    with_checksum,
)

ROWS = [satellite(7), satellite(44714, MEAN_ANOMALY=5.5, BSTAR=-2.2483e-05)]
EPOCH_S = datetime(2026, 6, 20, 6, tzinfo=UTC).timestamp()
EXPECTED = [
    (7, EPOCH_S, 15.05491974, 0.0001234, 53.0541, 12.3456, 87.6543, 272.4567, 0.00012345),
    (44714, EPOCH_S, 15.05491974, 0.0001234, 53.0541, 12.3456, 87.6543, 5.5, -2.2483e-05),
]
TLE, CSV, JSON, XML, KVN = (write(ROWS) for write in (as_tle, as_csv, as_json, as_xml, as_kvn))
NAME, FIRST, SECOND = tle_lines(ROWS[0])


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "sats").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_element_file(str(tmp_path / "sats"))

    return read


def each_element_line(change):
    return re.sub(r"(?m)^[12] .*", lambda line: change(line[0]), TLE)


@pytest.mark.parametrize(
    "text", [TLE, CSV, JSON, XML, KVN], ids=["tle", "csv", "json", "xml", "kvn"]
)
def test_every_format_gives_the_same_sets_however_it_is_saved(read, text, caplog):
    for content in (
        text,
        gzip.compress(text.encode()),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
        "\n\n" + text.replace("\n", "\n\n").rstrip(),
    ):
        file = read(content)
        assert (file.sets.tolist(), file.names) == (EXPECTED, ("DEMO-7", "DEMO-44714"))
    assert not caplog.records


HABITS = {
    "a 0 before the name": TLE.replace("DEMO", "0 DEMO"),
    "padded names with status tags": re.sub(r"(DEMO.*)", r"\1 [-]      ", TLE),
    "comments and a title": "# from the archive\nMy satellites\n" + TLE.replace("\n2", "\n#\n2"),
    "a first line of counts": "1 2\n" + TLE,
    "no checksums": each_element_line(lambda line: line[:68]),
    "extra columns": each_element_line(lambda line: line + "   0.0  1440.0  360.00"),
    "numbers padded with spaces": TLE.replace("00007", "    7").replace("0001234", "   1234"),
    "indented": each_element_line(lambda line: "    " + line),
    "spaces from a web page": each_element_line(lambda line: line.replace(" ", "\xa0")),
    "no zero before the point": CSV.replace("0.00012345", ".12345E-3"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "a title and a lower-case header": "Starlink\n# EPOCH, BSTAR, MEAN_MOTION\n"
    + re.sub(r"^.*", lambda header: header[0].lower(), CSV),
    "joined files": as_csv(ROWS[:1]) + as_csv([dict(reversed(ROWS[1].items()))]),
    "an epoch with Z": CSV.replace(".000000", "Z"),
    "an epoch by day of the year": CSV.replace("2026-06-20", "2026-171"),
    "an epoch with an offset": CSV.replace(EPOCH, "2026-06-20 08:00:00+02:00"),
    "quoted numbers": json.dumps([{k: str(v) for k, v in row.items()} for row in ROWS]),
    "an object on each line": "// saved today\n" + "\n".join(map(json.dumps, ROWS)),
    "a wrapped list": json.dumps({"count": 2, "data": ROWS}),
    "a namespace": re.sub(r"<(/?)(?=\w)", r"<\1n:", XML).replace("<n:ndm", '<n:ndm xmlns:n="u"'),
    "empty header fields": XML.replace("<body>", "<header><ORIGINATOR/></header><body>"),
    "units": KVN.replace("53.0541", "53.0541 [deg]"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_of_real_files_changes_nothing(read, habit, caplog):
    file = read(HABITS[habit])
    assert (file.sets.tolist(), file.names) == (EXPECTED, ("DEMO-7", "DEMO-44714"))
    assert not caplog.records


def test_two_line_sets_have_no_names(read):
    file = read(TLE.replace("DEMO-44714\n", ""))
    assert (file.sets.tolist(), file.names) == (EXPECTED, ("DEMO-7", ""))


def test_catalogue_numbers_past_five_digits(read):
    sets = read(as_tle([satellite(number) for number in ("A0404", "J0001", "Z9999")])).sets
    assert sets["satellite_id"].tolist() == [100_404, 180_001, 339_999]
    assert read(as_csv([satellite(799_500_001)])).sets["satellite_id"] == [799_500_001]


def test_random_lines_mean_what_they_mean_to_sgp4(read):
    rng = np.random.default_rng(0)
    rows = [
        satellite(
            number,
            EPOCH=datetime.fromtimestamp(rng.uniform(-3e8, 2.7e9), UTC).isoformat()[:-6],
            MEAN_MOTION=rng.uniform(0.5, 16),
            ECCENTRICITY=rng.uniform(0, 0.9) ** 3,
            INCLINATION=rng.uniform(0, 180),
            BSTAR=rng.normal() * 10.0 ** rng.integers(-7, 1),
        )
        for number in range(1, 200)
    ]
    for row, ours in zip(rows, read(as_tle(rows)).sets, strict=True):
        theirs = Satrec.twoline2rv(*tle_lines(row)[1:])
        days = theirs.jdsatepoch - 2_440_587.5 + theirs.jdsatepochF
        angles_deg = np.degrees([theirs.inclo, theirs.nodeo, theirs.argpo, theirs.mo])
        revolutions = theirs.no_kozai * 1440 / (2 * np.pi)
        expected = theirs.satnum, days * 86_400, revolutions, theirs.ecco, *angles_deg, theirs.bstar
        assert ours.item() == pytest.approx(expected, rel=1e-12)


def test_a_drag_term_with_an_exponent_of_two_digits(read):
    line = with_checksum(FIRST.replace(" 12345-3", "87000-10"))
    assert read(f"{line}\n{SECOND}").sets["bstar"] == [0.87e-10]


def test_other_counts_of_decimals_mean_what_they_mean_to_sgp4(read):
    second = SECOND.replace(" 53.0541", "60.00000").replace(" 12.3456", "   12.35")
    second = with_checksum(second.replace("15.05491974", "1.002700001"))
    (ours,), theirs = read(f"{FIRST}\n{second}").sets, Satrec.twoline2rv(FIRST, second)
    assert ours["inclination_deg"] == pytest.approx(np.degrees(theirs.inclo)) == 60
    assert ours["ascending_node_deg"] == pytest.approx(np.degrees(theirs.nodeo))
    assert ours["revolutions_per_day"] == 1.002700001


def test_no_slip_of_one_character_changes_a_set_in_silence(read, caplog):
    for line in (FIRST, SECOND):
        for at, character in enumerate(line):
            other_digit = str((int(character) + 1) % 10) if character.isdigit() else "5"
            for slip in ("", other_digit, " " + character, "0" + character):
                caplog.clear()
                try:
                    sets = read(TLE.replace(line, line[:at] + slip + line[at + 1 :])).sets
                except DataFileError:
                    continue
                assert sets.tolist() == EXPECTED or "may have lost a character" in caplog.text


OTHER_SECOND = tle_lines(ROWS[1])[2]
DAMAGE = [
    (TLE.replace("272.4567", "272.4568"), "line 3: the checksum is"),
    (f"{FIRST}\n{OTHER_SECOND}", "line 2: mismatched lines.* 44714, but line 1 is of satellite 7"),
    (f"{SECOND}\n{FIRST}", "line 1: expected a set's line 1"),
    (TLE.replace(SECOND + "\n", ""), "line 3: expected a set's line 2, but found 'DEMO-44714'"),
    (TLE.replace(FIRST + "\n", ""), "line 2: expected a set's line 1"),
    (TLE.replace(OTHER_SECOND, ""), "line 5: this set has no line 2"),
    (TLE[:-20], "line 6: the line has 50 characters"),
    (re.sub(" +", " ", TLE), "line 2: .* columns are shifted"),
    (TLE.replace(SECOND, " " + SECOND), "line 3: the columns are shifted"),
    (TLE.replace(" 53.0541  12", "53.0541   12"), "line 3: columns 9 to 16 should hold the incl"),
    (TLE.replace(FIRST, FIRST[2:]).replace(SECOND, SECOND[2:]), "line 2: expected a set's line 1"),
    (TLE.replace(FIRST, with_checksum(FIRST.replace("26171", "26471"))), "line 3: .* day 471"),
    (TLE.replace(FIRST, with_checksum(FIRST.replace(" 0  999", " 4  999"))), "line 3: .*SGP4-XP"),
    (TLE.replace(FIRST, with_checksum(FIRST.replace(" 0  999", " 6  999"))), "line 3: .*is '6'"),
    (as_csv([satellite(EPHEMERIS_TYPE=6)]), "line 2: the ephemeris type is '6'"),
    (as_json([satellite(EPHEMERIS_TYPE=4.0)]), "line 2: the ephemeris type is '4.0'"),
    (as_tle([satellite(0)]), "line 3: the catalogue number should be from 1"),
    (as_tle([satellite(9), satellite(9, MEAN_ANOMALY=0)]), "line 6: .* same epoch on line 3"),
    (CSV.replace("BSTAR", "B"), "line 1: the header has no column BSTAR"),
    (CSV.replace("OBJECT_NAME", "Epoch"), "line 1: the header has more than one column EPOCH"),
    (CSV[:-25], "line 3: the row has 7 fields, not 10"),
    (CSV.replace("DEMO-7", "DEMO,7"), "line 2: the row has 11 fields"),
    (CSV.replace("5.5,", "nan,"), "line 3: MEAN_ANOMALY should be a number.*DEMO-44714"),
    (CSV.replace("15.05491974", "1505491974"), "line 2: the mean motion"),
    (CSV.replace("53.0541", "530.541"), "line 2: the inclination should be from 0 to 180"),
    (CSV.replace("2026-06-20T", "06/07/2026 "), "line 2: EPOCH should be a time"),
    (JSON[:-40], r"line 2\d: the JSON is cut off"),
    (JSON[:-1], "line 26: the JSON is cut off"),
    (JSON.replace("5.5", "null"), "line 14: no value for MEAN_ANOMALY"),
    (as_json([satellite(MEAN_ELEMENT_THEORY="DSST")]), "line 2: MEAN_ELEMENT_THEORY is 'DSST'"),
    (as_xml([satellite(REF_FRAME="EME2000")]), "line 3: REF_FRAME is 'EME2000'"),
    (XML[:-7], "line 5: the XML is cut off"),
    ("<!DOCTYPE html>\n<html></html>", "line 1: .* a web page"),
    (KVN.replace("\nCCSDS_OMM_VERS = 2.0", ""), "line 12: a message has two of OBJECT_NAME"),
    ("No GP data found\n", "found no element sets .it begins 'No GP data found'"),
    ("[]", "found no element sets"),
    ("", "found no element sets .it is empty"),
    (gzip.compress(TLE.encode())[:-12], "the gzip data is cut off"),
]


@pytest.mark.parametrize(("content", "message"), DAMAGE, ids=[message for _, message in DAMAGE])
def test_damage_is_refused_with_the_file_and_line(read, content, message):
    with pytest.raises(DataFileError, match=rf"sats\b.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (TLE.rstrip() + "0\n", "or gained one: 1, the first on line 6"),
        (TLE + "DEMO-9", "No elements follow 'DEMO-9' on line 7"),
        (CSV.replace(":00.000000", ""), "epochs that have no seconds: 2, the first on line 2"),
    ],
    ids=["a digit after the checksum", "cut after a name", "rounded epochs"],
)
def test_what_may_be_damage_gets_a_notice(read, caplog, content, notice):
    assert read(content).sets.tolist() == EXPECTED
    assert notice in caplog.text


def test_the_limit_on_element_sets(read, monkeypatch):
    assert reading.MAX_ELEMENT_SETS >= 100_000
    monkeypatch.setattr(reading, "MAX_ELEMENT_SETS", 2)
    assert len(read(TLE).sets) == 2
    with pytest.raises(DataFileError, match="more than 2 element sets"):
        read(TLE + TLE)


@pytest.mark.parametrize(
    "text",
    ["2026-06-20T06:00Z", "2026-06-20 6:00:00 UTC", "20.06.2026 06:00", "20 Jun 2026 6:00 am"],
)
def test_times_as_people_write_them(text):
    assert parse_utc(text) == EPOCH_S
