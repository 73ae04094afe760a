from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.formats.options import DateOrder, RepeatedHour
from app.formats.times import Calendar, TimeError, find_zone, from_epoch, settle_order
from engine.errors import InputError


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-17T20:05:00Z",
        "2026-03-17t20:05:00z",
        "2026-03-17T20:05:00.0000000Z",
        "2026-03-18 01:35:00 +0530",
        "2026-03-17 21:05:00 CET",
        "2026-03-17 20:05:00 +0000 UTC",
        "2026/3/17 20:05",
        "20260317T200500Z",
        "17.03.2026 20:05",
        "17/03/26 20.05.00",
        "3/17/2026 8:05:00 PM",
        "17-Mar-26 20:05:00",
        "17. März 2026, 20:05",
        "Tuesday, March 17th, 2026 at 8:05 p.m.",
        "Tue, 17 Mar 2026 20:05:00 GMT",
        "2026年3月17日 20:05",
    ],
)
def test_one_instant_has_many_spellings(text):
    assert Calendar().instant(text) == utc(2026, 3, 17, 20, 5)


@pytest.mark.parametrize(("text", "hour"), [("12:00 AM", 0), ("12:00 PM", 12), ("1:00 am", 1)])
def test_twelve_o_clock_starts_each_half_of_the_day(text, hour):
    assert Calendar().instant(f"3/17/2026 {text}") == utc(2026, 3, 17, hour)


@pytest.mark.parametrize(
    "text", ["", "soon", "31/02/2026", "17/03/2026 25:00", "2026-03-17 08:00 IST", "08:00"]
)
def test_what_is_no_clear_instant_is_refused(text):
    with pytest.raises(TimeError):
        Calendar().instant(text)


@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)),
    st.sampled_from([("dmy", "%d/%m/%Y"), ("mdy", "%m-%d-%y"), ("ymd", "%y.%m.%d")]),
    st.sampled_from(["%H:%M:%S.%f", "%I:%M:%S,%f %p"]),
)
def test_reading_undoes_strftime(moment, date, clock):
    order, form = date
    instant = Calendar(order=DateOrder(order)).instant(moment.strftime(f"{form} {clock}"))
    assert instant == moment.replace(tzinfo=UTC).timestamp()


@given(st.datetimes(datetime(1971, 1, 1), datetime(2200, 1, 1)), st.integers(0, 999))
def test_nanoseconds_and_iso_text_give_the_same_float(moment, nanoseconds):
    since = moment - datetime(1970, 1, 1)
    count = ((since.days * 86_400 + since.seconds) * 10**6 + since.microseconds) * 1000
    assert from_epoch(count + nanoseconds, 10**9) == Calendar().instant(moment.isoformat())


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (["03/04/2026", "13/04/2026"], "dmy"),
        (["03/04/2026", "03/13/2026"], "mdy"),
        (["03.04.2026"], "dmy"),
    ],
)
def test_one_date_settles_the_order_of_the_rest(dates, order):
    assert settle_order(dates) == order


@pytest.mark.parametrize(
    "dates",
    [
        ["03/04/2026", "03/05/2026"],
        ["13/04/2026", "04/13/2026"],
        ["26/03/12", "26/03/13", "26/03/14"],
    ],
)
def test_an_unclear_order_names_the_option(dates):
    with pytest.raises(InputError, match=r"ambiguous.*--date-order"):
        settle_order(dates)


def test_local_times_follow_summer_time():
    berlin = Calendar("Europe/Berlin")
    assert berlin.instant("2026-03-29 01:30") == utc(2026, 3, 29, 0, 30)
    assert berlin.instant("2026-03-29 03:30") == utc(2026, 3, 29, 1, 30)
    with pytest.raises(TimeError, match=r"never came.*--timezone"):
        berlin.instant("2026-03-29 02:30")
    with pytest.raises(TimeError, match=r"ambiguous.*--repeated-hour"):
        berlin.instant("2025-10-26 02:30")


@pytest.mark.parametrize(
    ("choice", "hours"), [("first", [0, 0, 0, 0]), ("second", [1] * 4), ("in-order", [0, 0, 1, 1])]
)
def test_the_repeated_hour_is_read_as_told(choice, hours):
    berlin = Calendar("Europe/Berlin", repeated_hour=RepeatedHour(choice))
    minutes = [0, 30, 0, 30]
    instants = [berlin.instant(f"2025-10-26 02:{minute:02}") for minute in minutes]
    assert instants == [utc(2025, 10, 26, *time) for time in zip(hours, minutes, strict=True)]


@pytest.mark.parametrize("name", ["Mars/Olympus", "../zone", "Europe", "", "+99:00", "a" * 500])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="not a time zone"):
        find_zone(name)
