from datetime import UTC, datetime

import numpy as np
import pytest

from opftir.errors import OpftirError
from opftir.formats.dates import parse_time
from opftir.formats.table import read_table

CLEAN = "source,time,pressure_hpa\na.txt,2024-03-02T14:05:00Z,1013.5\nb.txt,2024-03-14 00:00,\n"
WHEN = datetime(2024, 3, 2, 14, 5, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "weather.csv").write_text(text, encoding)
        table = read_table(tmp_path / "weather.csv", ["source", "time", "pressure_hpa"])
        return table.texts("source"), table.times("time"), table.numbers("pressure_hpa")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        f"Weather, by source\n\n{CLEAN}\n,,\n",
        "sep=;\r\nSource;Time;Pressure (hPa);Note\r\na.txt;02.03.2024 14:05;1.013,5\r\n"
        "b.txt;14.03.2024;;rain\r\n",
        'SOURCE,TIME,PRESSURE_HPA\n"a.txt",3/2/2024 2:05 PM,"1,013.5"\nb.txt,3/14/2024,n/a\n',
        "source\ttime\tpressure hpa\na.txt\t02/03/24 14:05\t1013,5\nb.txt\t14/03/24\t\n",
    ],
    ids=["clean", "titles", "german", "american", "british"],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    sources, times, pressures = read(text, encoding)
    assert (sources, times) == (["a.txt", "b.txt"], [WHEN, datetime(2024, 3, 14, tzinfo=UTC)])
    np.testing.assert_equal(pressures, [1013.5, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-02T15:05:00+01:00",
        "2024/3/2 14:05 UTC",
        "20240302T140500",
        "Sat, 2 Mar 2024 09:05:00 -0500",
        "March 2nd, 2024 at 2:05 p.m.",
        "02-MAR-24 14:05",
        "1709388300",
        "45353.586805556",
    ],
)
def test_dates_are_read_in_their_usual_spellings(text):
    assert parse_time(text) == WHEN


@pytest.mark.parametrize("text", ["2024-13-01", "2 Ma 2024", "1/2/2024 25:00", "14:05", "noon"])
def test_what_is_no_date_is_refused(text):
    with pytest.raises(OpftirError, match="is not a date"):
        parse_time(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "c.txt,01/02/2024,1", "line 4, time: .* day or the month first"),
        (CLEAN + "c,13/02/2024,1\nd,02/13/2024,1", "has the day first but"),
        (CLEAN + "c.txt,2024-03-15,1013,5", "line 4 has 4 cells .* semicolons"),
        (CLEAN + "c.txt,2024-03", "line 4 has 2 cells"),
        (CLEAN.replace("1013.5", '"1,013"'), "line 2, pressure_hpa: .* decimals or thousands"),
        (CLEAN.replace("1013.5", "inf"), "not a finite number"),
        (CLEAN.replace("time", "source"), "needs one column named source"),
        ("source,time\n", "no rows"),
        ("", "is empty"),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(OpftirError, match=f"weather.csv: .*{cause}"):
        read(text)
