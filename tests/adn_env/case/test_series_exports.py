"""Time series in the layouts of real exports. Each samples one daily curve, so that curve must come out."""

import math
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import CaseError, CaseWarning, import_case, load_case
from adn_env.case.profiles import read_profiles, read_series
from adn_env.formats.series import with_profiles
from adn_env.sim.world import profile_means

HOUR = timedelta(hours=1)
JUNE = datetime(2023, 6, 14)


def curve(hour):
    return 0.6 + 0.3 * math.sin(2 * math.pi * (hour - 9) / 24)


def value(moment):
    return round(curve(moment.hour + moment.minute / 60), 4)


def moments(start=JUNE, days=2, step=HOUR):
    return [start + at * step for at in range(int(days * 24 * HOUR / step))]


def write(tmp_path, header, rows, footer=""):
    path = tmp_path / "export.csv"
    path.write_text("\n".join([header, *rows, footer]), encoding="utf-8")
    return path


def plain(tmp_path, times, header="timestamp,load"):
    return write(tmp_path, header, [f"{time},{value(time)}" for time in times])


def assert_curve(profiles, name, last_hour, scale=1.0, tolerance=1e-3):
    assert profiles.hours[-1] == pytest.approx(last_hour)
    expected = [curve(hour) / scale for hour in profiles.hours]
    np.testing.assert_allclose(profiles.factors[name], expected, atol=tolerance)


def spreadsheet_days(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


SPELLINGS = {
    "unnamed index": (",load", lambda t: f"{t}"),
    "index read back by pandas": ("Unnamed: 0,load", lambda t: f"{t}"),
    "row numbers and times": (",when,load", lambda t: f"{t.day * 24 + t.hour},{t}"),
    "offset west": ("time,load", lambda t: f"{t}-05:00"),
    "offset without colon": ("time,load", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000-0330"),
    "zone name": ("time,load", lambda t: f"{t} CEST"),
    "compact": ("time,load", lambda t: f"{t:%Y%m%d:%H%M}"),
    "digits": ("time,load", lambda t: f"{t:%Y%m%d%H%M}"),
    "digits to the hour": ("MESS_DATUM,load", lambda t: f"{t:%Y%m%d%H}"),
    "basic iso": ("time,load", lambda t: f"{t:%Y%m%dT%H%M%S}Z"),
    "unix": ("time,load", lambda t: f"{t.replace(tzinfo=UTC).timestamp()}"),
    "unix milliseconds": (",load", lambda t: f"{t.replace(tzinfo=UTC).timestamp():.0f}000"),
    "spreadsheet": ("Date,load", lambda t: f"{spreadsheet_days(t):.8f}"),
    "two-digit year": ("time,load", lambda t: f"{t:%d/%m/%y %H:%M}"),
    "two-digit year first": ("time,load", lambda t: f"{t:%y-%m-%d %H:%M}"),
    "am and pm": ("time,load", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    "hour and pm": ("date,time,load", lambda t: f"{t:%m/%d/%Y,%I %p}"),
    "no year": ("Time stamp,load", lambda t: f'"{t:%b %d, %I:%M %p}"'),
    "year last": ("time,load", lambda t: f"{t:%a %b %d %H:%M:%S %Y}"),
    "clock first": ("time,load", lambda t: f"{t:%H:%M %d.%m.%Y}"),
    "dotted clock": ("Aika,load", lambda t: f"{t:%d.%m.%Y %H.%M}"),
    "chinese": ("时间,load", lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M}"),
    "dated interval": ("time,load", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}"),
    "date and interval": ("date,time,load", lambda t: f"{t:%d.%m.%Y,%H:%M} \u2013 {t + HOUR:%H:%M}"),
    "interval in am and pm": ("date,time,load", lambda t: f"{t:%F,%I:%M %p}-{t + HOUR:%I:%M %p}"),
    "interval of dates": ("MTU,load", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET/CEST)"),
    "interval without spaces": ("time,load", lambda t: f"{t:%F %H:%M}-{t + HOUR:%F %H:%M}"),
    "iso interval": ("time,load", lambda t: f"{t:%FT%H:%M}+02:00/{t + HOUR:%FT%H:%M}+02:00"),
    "range of hours": ("date,hours,load", lambda t: f"{t:%F},{t:%H} - {t + HOUR:%H}"),
    "end and start": ("End,Start,load", lambda t: f"{t + HOUR},{t}"),
    "date, start and end": ("DATE,START TIME,END TIME,load", lambda t: f"{t:%F,%H:%M,%H}:59"),
    "end alone": ("interval_end,load", lambda t: f"{t + HOUR}"),
    "hours from 0": ("date,hour,load", lambda t: f"{t:%F},{t.hour}"),
    "hours from 1": ("hour,date,load", lambda t: f"{t.hour + 1},{t:%F}"),
    "hours from 1, named time": ("date,time,load", lambda t: f"{t:%F},{t.hour + 1}"),
    "date with a midnight": ("date,hour,load", lambda t: f"{t:%F} 00:00:00,{t.hour}"),
    "hour ending": ("Date,Hour Ending,load", lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00"),
    "date once a day": ("date,time,load", lambda t: f"{'' if t.hour else t.date()},{t:%H:%M}"),
    "share of a day": ("date,time,load", lambda t: f"{t:%F},{t.hour / 24}"),
    "military clock": ("date,time,load", lambda t: f"{t:%F},{t.hour * 100}"),
    "parts": ("Year,Month,Day,Hour,Minute,load", lambda t: f"{t:%Y,%m,%d,%H},0"),
    "parts ending": ("Year,Month,Day,Hour,Minute,load", lambda t: f"{t:%Y,%m,%d},{t.hour + 1},60"),
    "parts without a year": ("Month,Day,Hour,load", lambda t: f"{t:%b,%d,%H}"),
    "minutes": ("time (min),load", lambda t: f"{(t - JUNE) / timedelta(minutes=1)}"),
    "interval without colons": ("date,time,load", lambda t: f"{t:%F,%H%M}-{t + HOUR:%H%M}"),
    "dotted interval": ("date,time,load", lambda t: f"{t:%F,%H.%M} - {t + HOUR:%H.%M}"),
    "pandas intervals": (",load", lambda t: f'"[{t}, {t + HOUR})"'),
    "pandas durations": (",load", lambda t: f"{pd.Timedelta(t - JUNE)}"),
    "day of the year": ("YEAR,DOY,HR,load", lambda t: f"{t:%Y,%j,%H}"),
    "date in digits": ("YYYYMMDD,HH,load", lambda t: f"{t:%Y%m%d},{t.hour + 1}"),
    "local beside utc": ("time,local_time,load", lambda t: f"{t - 2 * HOUR},{t}"),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_time(tmp_path, spelling, newest_first):
    header, spell = SPELLINGS[spelling]
    rows = [f"{spell(moment)},{value(moment)}" for moment in moments()]
    if newest_first and spelling != "date once a day":
        rows.reverse()
    profiles = read_series(write(tmp_path, header, rows)).profiles
    assert (profiles.hours, list(profiles.factors)) == (tuple(range(48)), ["load"])
    assert_curve(profiles, "load", 47)


@pytest.mark.parametrize("step_min", [15, 60, 720])
def test_intervals_are_not_offsets(tmp_path, step_min):
    step = timedelta(minutes=step_min)
    rows = [f"{t:%H:%M}-{t + step:%H:%M},{value(t)}" for t in moments(days=1, step=step)]
    assert_curve(read_series(write(tmp_path, "time,load", rows)).profiles, "load", 24 - step_min / 60)


def test_a_day_that_ends_with_its_own_midnight(tmp_path):
    rows = [f"{t - HOUR:%F},{t:%H:%M},{value(t)}" for t in moments(JUNE + HOUR)]
    assert_curve(read_series(write(tmp_path, "date,time,load", rows)).profiles, "load", 48)


@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M", "%d/%m/%y %H:%M"])
def test_one_late_day_settles_the_order_of_a_whole_year(tmp_path, spelling):
    rows = [f"{t:{spelling}},{at}" for at, t in enumerate(moments(datetime(2023, 1, 1), 365, 12 * HOUR))]
    assert read_series(write(tmp_path, "time,load", rows)).profiles.factors["load"] == tuple(range(730))


@pytest.mark.parametrize("february", [2011, 2016])
@pytest.mark.parametrize("layout", ["pvgis", "tmy3", "sorted by year"])
def test_a_typical_year_is_joined(tmp_path, layout, february):
    years = [2009, february, 2007, 2008, 2020, 2020, 2005, 2006, 2018, 2012, 2013, 2010]
    times = [t.replace(year=years[t.month - 1]) for t in moments(datetime(2001, 1, 1), 365, 6 * HOUR)]
    if layout == "tmy3":
        rows = [f"{t:%m/%d/%Y},{t.hour + 6:02}:00,{value(t + 6 * HOUR)}" for t in times]
        series = read_series(write(tmp_path, "1,TOWN,XX,-7.0\nDate (MM/DD/YYYY),Time (HH:MM),load", rows))
    else:
        series = read_series(plain(tmp_path, times if layout == "pvgis" else sorted(times)))
    assert_curve(series.profiles, "load", 8760 if layout == "tmy3" else 8754)
    assert "typical year" in series.notes[0]


@pytest.mark.parametrize("has_leap_day", [False, True])
def test_a_leap_day_may_be_left_out(tmp_path, has_leap_day):
    times = [t for t in moments(datetime(2020, 2, 28), 3) if has_leap_day or t.day != 29]
    series = read_series(plain(tmp_path, times))
    assert_curve(series.profiles, "load", len(times) - 1)
    assert bool(series.notes) != has_leap_day


def across_a_change(day, step, zone="Europe/Berlin"):
    return pd.date_range(day - 24 * HOUR, day + 48 * HOUR, freq=step, tz=zone, inclusive="left")


CHANGES = [
    (datetime(2023, 10, 29), "Europe/Berlin"),
    (datetime(2023, 3, 26), "Europe/London"),
    (datetime(2023, 11, 5), "America/New_York"),
    (datetime(2023, 4, 2), "Australia/Sydney"),
]


@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize(("day", "zone"), CHANGES)
def test_clocks_change(tmp_path, day, zone, step_min):
    times = across_a_change(day, f"{step_min}min", zone)
    local = read_series(plain(tmp_path, times.tz_localize(None)))
    assert_curve(local.profiles, "load", 72 - step_min / 60)
    assert "locks go" in local.notes[0]
    with_offsets = read_series(plain(tmp_path, times))
    np.testing.assert_allclose(with_offsets.profiles.hours, np.arange(len(times)) * step_min / 60)


@pytest.mark.parametrize("day", [datetime(2023, 10, 29), datetime(2023, 3, 26), JUNE])
@pytest.mark.parametrize(("column", "step_min"), [("Settlement Period", 30), ("hour", 60), ("period", 15)])
def test_numbered_periods_count_on_through_a_change_of_clocks(tmp_path, day, column, step_min):
    times = across_a_change(day, f"{step_min}min", "Europe/London")
    rows = [f"{t:%F},{(t - t.normalize()) // timedelta(minutes=step_min) + 1},{value(t)}" for t in times]
    series = read_series(write(tmp_path, f"date,{column},load", rows))
    assert_curve(series.profiles, "load", 72 - step_min / 60, tolerance=0.035)


def with_cells(tmp_path, cells):
    rows = [f"{t},{cells.get(at, value(t))}" for at, t in enumerate(moments(days=3)) if cells.get(at, 0) is not None]
    return write(tmp_path, "timestamp,load", rows)


@pytest.mark.parametrize("mark", ["", "n/e", "N/A", "-", "NaN", None])
def test_a_short_gap_is_filled_and_a_long_one_refused(tmp_path, mark):
    series = read_series(with_cells(tmp_path, dict.fromkeys([8, 9, 10], mark)))
    assert np.interp(9, series.profiles.hours, series.profiles.factors["load"]) == pytest.approx(0.6)
    assert "row" in series.notes[0]
    with pytest.raises(CaseError, match=r"row 10, column .* too long to fill"):
        read_series(with_cells(tmp_path, dict.fromkeys(range(8, 16), mark)))


def test_rows_that_are_still_to_come_are_left_out(tmp_path):
    series = read_series(with_cells(tmp_path, dict.fromkeys(range(48, 72), "-")))
    assert_curve(series.profiles, "load", 47)


def test_an_inverter_may_log_nothing_at_night(tmp_path):
    rows = [f"{t},{6 - abs(t.hour - 12)}" for t in moments() if 6 <= t.hour <= 18]
    profiles = read_series(write(tmp_path, "time,pv", rows)).profiles
    assert np.interp([12, 24, 36], profiles.hours, profiles.factors["pv"]).tolist() == [6, 0, 6]


def test_only_a_tiny_negative_value_counts_as_none(tmp_path):
    with pytest.warns(CaseWarning, match="negative values of load count as 0, in row 6"):
        assert read_profiles(with_cells(tmp_path, {4: -0.002})).factors["load"][4] == 0
    for real in (-0.2, -9999):
        with pytest.raises(CaseError, match="row 6, column load: expected 0 or more"):
            read_profiles(with_cells(tmp_path, {4: real}))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (moments() + moments(datetime(2028, 6, 16)), "row 50, column timestamp: a gap of 1,827 days"),
        (moments(datetime(2011, 1, 30)) + moments(datetime(2016, 5, 1)), "row 50, column timestamp: a gap"),
        (moments() + moments(JUNE.replace(year=2024)), "row 50, column timestamp: a gap"),
        ([JUNE, JUNE.replace(year=2028)], "row 3, column timestamp: a gap"),
        ([*moments(), JUNE.replace(day=16, tzinfo=timezone(HOUR))], "row 50, column timestamp: expected a time"),
    ],
)
def test_times_that_make_no_series_are_refused_by_row(tmp_path, times, message):
    with pytest.raises(CaseError, match=message):
        read_series(plain(tmp_path, times))


def test_a_time_that_comes_twice_by_day_is_no_change_of_clocks(tmp_path):
    rows = [f"{t},{value(t)}" for t in moments(datetime(2023, 10, 29))]
    assert_curve(read_series(write(tmp_path, "time,load", rows + rows[10:14])).profiles, "load", 47)
    with pytest.raises(CaseError, match="row 50, column time: the same time as row 14"):
        read_series(write(tmp_path, "time,load", [*rows, "2023-10-29 12:00:00,0.1"]))


EXPORTS = {  # text above the rows, a row, text below them, the column to read, and what it drives
    "entso-e load": (
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|X","Actual Total Load [MW] - BZN|X"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","5","{v}"',
        "",
        "Actual Total Load [MW] - BZN|X",
        "load",
    ),
    "entso-e generation": (
        "Area,MTU,Hydro Pumped Storage - Actual Consumption [MW],Wind Offshore [MW],Wind Onshore [MW],Marine [MW]",
        lambda t, v: f"BZN|X,{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET/CEST),3,4,{v},n/e",
        "",
        "Wind Onshore [MW]",
        "wind",
    ),
    "pvgis hourly": (
        "Latitude (decimal degrees):\t45.000\nSlope: 30 deg.\n\n\ntime,P,G(i),H_sun,T2m,WS10m,Int",
        lambda t, v: f"{t:%Y%m%d:%H%M},{v},7,0.0,-4.5,1.2,0.0",
        "\nP: PV system power (W)\nInt: 1 means reconstructed\n\nPVGIS (c) European Union, 2001-2023",
        "P",
        "pv",
    ),
    "pvgis typical year": (
        "Elevation (m): 9\nmonth,year\n" + "".join(f"{m},2023\n" for m in range(1, 13)) + "time(UTC),T2m,G(h),Gb(n)",
        lambda t, v: f"{t:%Y%m%d:%H%M},-3,{v},-0.0",
        "T2m: air temperature (degree Celsius)",
        "G(h)",
        "pv",
    ),
    "nsrdb": (
        "Source,Location ID,Time Zone,Local Time Zone\nNSRDB,1,-7,-7\n"
        "Year,Month,Day,Hour,Minute,GHI,Clearsky GHI,Wind Speed,Solar Zenith Angle,,",
        lambda t, v: f"{t:%Y,%m,%d,%H,%M},{v},900,3,45,,",
        "",
        "GHI",
        "pv",
    ),
    "renewables.ninja": (
        '# Renewables.ninja Wind (Point API) - 1, 2\n"# {""units"": {""time"": ""UTC""}}"\n'
        "time,local_time,electricity,wind_speed",
        lambda t, v: f"{t - HOUR},{t},{v},9",
        "",
        "electricity",
        "wind",
    ),
    "smart meter": (
        "Name,A Customer\nStart date,2023-06-14\n\nTYPE,DATE,START TIME,END TIME,USAGE (kWh),COST,NOTES",
        lambda t, v: f"Electric usage,{t:%F,%H:%M},{t + HOUR:%H:%M},{v},$0.10,",
        "Total,,,,99,,",
        "USAGE (kWh)",
        "load",
    ),
    "logger": (
        "Datum;Uhrzeit;Verbrauch\n;;kW",
        lambda t, v: f"{t:%d.%m.%Y;%H:%M};" + f"{v / 1000:.4f}".replace(".", ","),
        "\nExported on 20.06.2023 08:00",
        "Verbrauch",
        "load",
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_drive_a_case_as_they_are(tmp_path, export):
    header, spell, footer, column, group = EXPORTS[export]
    times = moments(JUNE + HOUR / 2)
    path = write(tmp_path, header, [spell(t, round(1000 * value(t), 1)) for t in times], footer)
    notes = []
    case = with_profiles(load_case("ieee33-storm"), path, notes)
    assert_curve(case.profiles, column, 47.5, scale=curve(14.5))
    driven = {unit.kind for unit in case.renewables if unit.profile == column}
    driven |= {"load" for load in case.loads if load.profile == column}
    assert driven == {group}
    assert f"The column {column} is taken as {group}." in notes


def test_percentages_are_not_divided_by_their_peak(tmp_path):
    path = write(tmp_path, "time,load (%)", [f"{t},{100 * value(t):.2f}" for t in moments()])
    assert_curve(with_profiles(load_case("ieee33-storm"), path, []).profiles, "load (%)", 47)


@pytest.mark.parametrize("header", ["time,pv,residental", "time,Load A,Site load,Total load", "time,wind speed,hail"])
def test_a_column_is_not_guessed(tmp_path, header):
    with pytest.raises(CaseError, match="name "):
        with_profiles(load_case("ieee33-storm"), write(tmp_path, header, [f"{JUNE}" + ",1" * header.count(",")]), [])


def test_daily_readings_leave_the_sun_its_daily_shape(tmp_path):
    own = load_case("ieee33-storm")
    case = with_profiles(own, plain(tmp_path, moments(days=4, step=24 * HOUR)), [])
    pv = list(own.profiles.factors).index("pv")
    np.testing.assert_allclose(profile_means(case, 60, 72)[:, pv], profile_means(own, 60, 72)[:, pv])


def test_an_import_keeps_its_notes_and_reads_back_in_silence(tmp_path, recwarn):
    rows = [f"{t},{'' if t.hour == 4 else value(t)}" for t in moments()]
    imported = import_case("ieee33-storm", profiles=write(tmp_path, "time,PV", rows))
    assert "export.csv: Missing readings of PV are filled from their neighbours, in rows 6, 30." in imported.assumptions
    imported.save(tmp_path / "case")
    assert load_case(tmp_path / "case").digest == imported.case.digest
    assert not [warning for warning in recwarn if warning.category is CaseWarning]


@pytest.mark.filterwarnings("error::adn_env.CaseWarning")
@pytest.mark.parametrize("name", ["day", "month", "minute", "period", "notes", "2020", "start", "peak time", "t_h"])
def test_a_saved_case_keeps_its_profiles_names_and_gaps(tmp_path, name):
    profiles = read_profiles(write(tmp_path, f"hour,{name},a", ["1,1,0", "2,2,0", "3,1,0", "24,2,0", "5000,1,1"]))
    assert (profiles.hours, profiles.factors[name]) == ((1, 2, 3, 24, 5000), (1, 2, 1, 2, 1))


@given(st.sampled_from(list(SPELLINGS)), st.data())
def test_a_damaged_export_gives_profiles_or_a_clear_error(tmp_path_factory, spelling, data):
    header, spell = SPELLINGS[spelling]
    text = "\n".join([header, *(f"{spell(t)},{value(t)}" for t in moments(days=0.25))])
    at = data.draw(st.integers(0, len(text)))
    noise = data.draw(st.text('0129:-+/., \n"TZe', max_size=4))
    path = write(tmp_path_factory.mktemp("fuzz"), text[:at] + noise + text[at + data.draw(st.integers(0, 6)) :], [])
    try:
        profiles = read_series(path).profiles
    except CaseError as error:
        assert str(path) in str(error)
    else:
        assert list(profiles.hours) == sorted(set(profiles.hours))


def test_each_day_may_have_both_its_midnights(tmp_path):
    rows = [f"2023-06-{day},{hour},{curve(hour):.4f}" for day in (14, 15) for hour in range(25)]
    assert_curve(read_series(write(tmp_path, "date,hour,load", rows)).profiles, "load", 48)


@pytest.mark.parametrize(("header", "spelling"), [("hour", "%H"), ("time", "%H:%M"), ("time", "%H:00-%H:59")])
def test_days_without_dates_follow_each_other(tmp_path, header, spelling):
    rows = [f"{t:{spelling}},{at}" for at, t in enumerate(moments())]
    profiles = read_series(write(tmp_path, f"{header},load", rows)).profiles
    assert profiles.hours == profiles.factors["load"] == tuple(range(48))


def test_a_mistyped_hour_starts_no_new_day(tmp_path):
    rows = [f"{hour},{at}" for at, hour in enumerate([*range(23), 2])]
    with pytest.raises(CaseError, match="row 25, column hour: the same time as row 4"):
        read_series(write(tmp_path, "hour,load", rows))
