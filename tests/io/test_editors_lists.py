import pytest

from kamtorch import KamtorchError, Region
from kamtorch.io.audio.reading import open_audio
from kamtorch.io.lists.labels import DIALECTS, format_labels, read_labels
from kamtorch.io.lists.timecode import parse_frame_rate, parse_timecode
from tests.io.riff import bext, ramp, write_wav
from tests.takes import chunk

EVENING = 19.5 * 3600
RX = "Marker file version: 1\nTime format: "
LAYER = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE sonic-visualiser>\n<sv><data>'
    '<model sampleRate="1000" type="sparse" subtype="{}"/><dataset>'
    '<point frame="3000" value="200" extent="50" duration="500" label="bang"/>'
    "</dataset></data></sv>"
)


def pro_tools(*rows, start="00:00:00:00", frames="25 Frame"):
    return (
        f"SESSION NAME:\tConcert\nSAMPLE RATE:\t48000.000000\nSESSION START TIMECODE:\t{start}\n"
        f"TIMECODE FORMAT:\t{frames}\n\nT R A C K  L I S T I N G\n"
        "CHANNEL\tEVENT\tCLIP NAME\tSTART TIME\tEND TIME\n1\t1\tMain\t0:00.000\t0:20.000\n\n"
        "M A R K E R S  L I S T I N G\n#   \tLOCATION  \tTIME REFERENCE \tUNITS \tNAME \tCOMMENTS\n"
    ) + "".join(f"{number}   \t{row}\t\n" for number, row in enumerate(rows, 1))


@pytest.fixture
def read(tmp_path):
    """Read a list for 20 s at 8 kHz, which start `stamp` seconds after midnight."""

    def read(text, stamp=None, encoding="utf-8", extra=b""):
        (tmp_path / "list.txt").write_bytes(text.encode(encoding))
        before = (b"" if stamp is None else bext(stamp)) + extra
        with open_audio(write_wav(tmp_path / "take.wav", ramp(20), before)) as recording:
            return read_labels(tmp_path / "list.txt", recording)

    return read


def times(regions):
    return [round(time, 4) for region in regions for time in region]


def quoted(text):
    return "\n".join('"' + line.replace("\t", '","') + '"' for line in text.splitlines())


SAVINGS = {
    "as it is": str,
    "commas": lambda text: text.replace("\t", ","),
    "semicolons and decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "quoted": quoted,
    "upper case": str.upper,
    "lower case": str.lower,
    "empty rows": lambda text: text.replace("\n", "\r\n\t\t\r\n\r\n"),
    "a title": lambda text: "Spring concert\n\n" + text,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (pro_tools("0:03.050\t146400\tSamples\tbang"), [3.05, 3.05]),
        (RX + "Time\nbang\t00:00:03.00000000\t00:00:03.50000000\t\n", [3, 3.5]),
        (RX + "Time\nbang\t00:00:03.05000000\t\tloud\n", [3.05, 3.05]),
        (RX + "Samples\nbang\t24000\t28000\n", [3, 3.5]),
        (RX + "Timecode\nFrame rate: 25.000\nbang\t00:00:03:00.00\t00:00:03:12.50\n", [3, 3.5]),
        ("TIME\tVALUE\tDURATION\tLABEL\n3.000000000\t10\t0.500000000\tbang\n", [3, 3.5]),
        ("3.000000000\t10\t0.500000000\tbang\n", [3, 3.5]),
        ("3.000000000\t440\t0.500000000\t0.8\tbang\n", [3, 3.5]),
        ("TIME\tVALUE\tLABEL\n3.000000000\t10\tbang\n", [3, 3]),
        ("FRAME\tVALUE\tDURATION\tLABEL\n24000\t10\t4000\tbang\n", [3, 3.5]),
        ("start (samples)\tend (samples)\tname\n24000\t28000\tbang\n", [3, 3.5]),
        ("#\tName\tStart\tEnd\tLength\nR1\tbang\t24000\t28000\t4000\n", [3, 3.5]),
        ("#\tName\tStart\tEnd\tLength\nR1\tbang\t3\t4\t1\n", [3, 4]),
    ],
)
def test_an_export_gives_the_same_times_however_it_was_saved(read, text, expected, saving):
    regions = read(SAVINGS[saving](text), encoding="utf-16")
    assert (times(regions), regions[0].label.lower()) == (expected, "bang")


def test_sonic_visualisers_layers_and_boxes(read):
    box = [Region(3, 3.5, low=200, high=250, label="bang")]
    assert read(LAYER.format("region")) == [Region(3, 3.5, label="bang")]
    assert read(LAYER.format("box")) == box
    assert read("START,END,EXTENT START,EXTENT END,LABEL\n3.0,3.5,200,250,bang") == box


def test_pro_tools_markers_on_the_beat_and_with_several_lines(read):
    text = pro_tools(
        "01:00:02:00\t3|3\tTicks\tfirst\nline two\tcomment\n \t \t \t \t \tgoes on",
        "0:07.250\t5|1\tTicks\tsecond",
        "480000\t6|1\tTicks\tthird",
        start="00:59:57:00",
        frames="23.976 Frame",
    )
    assert [(r.start, r.label) for r in read(text)] == [
        (5.005, "first"),
        (7.25, "second"),
        (10, "third"),
    ]


@pytest.mark.parametrize(
    ("stamp", "expected"), [(EVENING, 3), (None, 13), (0, 13), (9 * 3600, 13), (EVENING - 10, 13)]
)
def test_a_session_is_set_against_the_stamp_if_that_is_from_its_clock(read, stamp, expected):
    text = pro_tools("19:30:03:00\t624000\tSamples\tbang", start="19:29:50:00")
    assert times(read(text, stamp)) == [expected] * 2


@pytest.mark.parametrize(
    "text",
    [
        "19:30:03\t19:30:03.5",
        "70203,70203.5",
        "time of day,duration\n19:30:03,0.5",
        "#,Name,Start,End,Length\nR1,,19:30:03.000,19:30:03.500,0:00.500",
        "Name\tStart\tDuration\tTime Format\n\t19:30:03:00\t00:00:00:15\t30 fps",
        RX + "Source Time\n\t19:30:03.00000000\t19:30:03.50000000",
        "3,3.5",
    ],
)
def test_times_of_day_are_set_against_the_time_reference(read, text):
    assert times(read(text, EVENING)) == [3, 3.5]


def test_a_concert_may_run_past_midnight(read):
    assert times(read("time of day\n23:59:55\n00:00:05", 86_390)) == [5, 5, 15, 15]


def test_a_bare_timecode_takes_the_recorders_frame_rate(read):
    speed = chunk(b"iXML", b"<SPEED><TIMECODE_RATE>24000/1001</TIMECODE_RATE></SPEED>")
    assert times(read("01:00:03:12,bang", 3603.6, extra=speed)) == [3.5035] * 2


def test_times_that_fit_both_ways_need_a_heading(read):
    with pytest.raises(KamtorchError, match=r"both as times of day.*0:05"):
        read("00:00:08,bang", 5)
    assert times(read("time of day,name\n00:00:08,bang", 5)) == [3, 3]
    assert times(read("elapsed,name\n00:00:08,bang", 5)) == [8, 8]
    for dialect in DIALECTS:
        assert times(read(format_labels([Region(8, 9)], dialect), 5)) == [8, 9]


@pytest.mark.parametrize(
    ("text", "stamp", "message"),
    [
        ("time of day\n19:30:03", None, r"time reference, and .*take\.wav has none"),
        ("time of day\n20:30:03", EVENING, "runs from 19:30:00.00 to 19:30:20.00"),
        ("frame,label\n75,bang", None, "samples or frames of video"),
        (pro_tools("58|4\t58|4\tTicks\ta"), None, "line 12: .*bars and beats"),
        (pro_tools("1:55\t58|4\tTicks\ta"), None, "line 12: .*no exact time"),
        (pro_tools("0:03\t1.4E+05\tSamples\ta"), None, "line 12: .*not a count of samples"),
        (pro_tools("0:03\t144000\tSmples\ta"), None, "line 12: 'Smples'"),
        (2 * pro_tools("0:03\t144000\tSamples\ta"), None, "line 15: a second session"),
        (pro_tools().partition("M A R")[0], None, "lists no markers"),
        (RX + "Timecode\nbang\t00:00:03:00", None, "line 2: .*Frame rate"),
        (RX + "Time\nbang 3.0 3.5", None, "line 3: a time is missing"),
        (RX + "Time\nbang,00:00:03,25", None, "line 3: decimal commas"),
        (LAYER.format("region")[:-5], None, "damaged XML"),
        (LAYER.replace('"3000"', '"nan"'), None, "'nan' of a point is not a number"),
    ],
)
def test_what_cannot_be_placed_is_refused_with_the_cause(read, text, stamp, message):
    with pytest.raises(KamtorchError, match=rf"list\.txt.*{message}"):
        read(text, stamp)


@pytest.mark.parametrize(
    ("text", "rate", "seconds"),
    [
        ("01:00:00:00", "25 Frame", 3600),
        ("01:00:00:00", "23.976 Frame", 3603.6),
        ("01:00:00:00", "29.97 fps non-drop", 3603.6),
        ("01:00:00:00", "29.97 Drop Frame", 3599.9964),  # 107,892 frames
        ("00:01:00;02", "29,97", 60.06),  # frame 1,800
        ("00:00:01:25", "25", None),
    ],
)
def test_timecode_counts_frames(text, rate, seconds):
    assert parse_timecode(text, parse_frame_rate(rate)) == seconds
