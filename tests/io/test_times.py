import pytest

from kamtorch import KamtorchError, Region
from kamtorch.io.lists.times import format_time, parse_region, parse_time


@pytest.mark.parametrize("text", ["62.3", "62,3", " 62.3 s", "1:02.3", "0:01:02,300", "6.23E+01"])
def test_spellings_of_one_time(text):
    assert parse_time(text) == 62.3


@pytest.mark.parametrize("text", ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "20:34.5"])
def test_thousands_beside_decimals(text):
    assert parse_time(text) == 1234.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "1:75", "1:61:00", "1.2.3", "1_0", "5 ms"])
def test_what_is_no_time(text):
    assert parse_time(text) is None


def test_a_region_is_a_range_or_a_point():
    assert parse_region("1:02.5-1:03.2") == parse_region("62.5 – 63.2") == Region(62.5, 63.2)
    assert parse_region("62.5") == Region(62.5, 62.5)


@pytest.mark.parametrize("text", ["3-2", "-1", "1-", "1-2-3", "soon"])
def test_a_malformed_region_is_refused(text):
    with pytest.raises(KamtorchError):
        parse_region(text)


def test_rounding_carries_into_minutes_and_hours():
    assert [format_time(t) for t in (2.5, 59.999, 3599.999)] == ["0:02.50", "1:00.00", "1:00:00.00"]
