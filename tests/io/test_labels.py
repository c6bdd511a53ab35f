import pytest

from kamtorch import KamtorchError, Region
from kamtorch.io.lists.labels import DIALECTS, format_labels, read_labels
from kamtorch.regions import TOOLS

AUDACITY = "1.500000\t2.250000\tcafé\n62.500000\t63.000000\tdoor\n"
EXPECTED = [Region(1.5, 2.25, label="café"), Region(62.5, 63, label="door")]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "list.txt").write_bytes(text.encode(encoding))
        return read_labels(tmp_path / "list.txt")

    return read


@pytest.mark.parametrize(
    "text",
    [
        AUDACITY,
        AUDACITY.replace(".", ","),
        AUDACITY.replace("\n", "\r\n"),
        AUDACITY.replace("\n", "\r"),
        AUDACITY.replace("\t", "   "),
        "Concert, 2nd half\n\n" + "\n\t\t\n".join(reversed(AUDACITY.splitlines())),
        "#,Name,Start,End,Length\nR1,café,0:01.500,0:02.250,0:00.750\nR2,door,1:02.500,1:03.000,0:00.500",
        "Name\tStart\tDuration\tTime Format\tType\tDescription\n"
        "café\t0:01.500\t0:00.750\tdecimal\tCue\t\ndoor\t1:02.500\t0:00.500\tdecimal\tCue\t\n",
        "Name\tStart\tDuration\tTime Format\n"
        "café\t72000\t36000\t48000 Hz\ndoor\t00:01:02:15\t00:00:00:15\t30 fps\n",
        "start,end,label\n1.5,2.25,café\n# checked twice\n62.5,63,door",
        "2024 spring concert\n１．５,２．２５,café\n62.5,63,door",
        "Take 3, 19:30\nstart,end,label\n1.5,2.25,café\n62.5,63,door",
        "2026-12-21 concert\n1,5;2,25;café\nMovement 2;;\n62,5;63;door",
        "1,5 2,25 café\n62,5 63 door",
        "1.5, 2.25, café\n62.5, 63, door",
        "1,5;2,25;café\n62,5;63;door\n;;\n",
        'sep=,\n"Label","End (s)","Start time"\n"café","2,25","1,5"\n"door","63","62,5"\n',
        "Exported 21.12.2026 17:00\nstart_time;end_time;name\n1,5;2,25;café\n62,5;63;door",
    ],
)
def test_every_form_gives_the_same_regions(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_regions(read, encoding):
    assert read(AUDACITY, encoding) == EXPECTED


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_an_unknown_code_page_cannot_change_the_times(read, encoding):
    assert list(map(tuple, read("1.5\t2.25\tкашель\n", encoding))) == [(1.5, 2.25)]


def test_points_and_frequency_ranges(read):
    assert read("1\t1\t\n2\t3\tsqueak\n\\\t800,5\t-1,000000\n4\t5\n\\\t-1\t90") == [
        Region(1, 1),
        Region(2, 3, low=800.5, label="squeak"),
        Region(4, 5, high=90),
    ]
    assert read("#,Name,Start,End,Length\nM1,,0:04.000,,\n") == [Region(4, 4)]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Name\tStart\tDuration\n#1 cough\t0:12.5\t1:58.0", "#1 cough"),
        ("Name,Start,End\n#1,12.5,130.5", "#1"),
        ("12.5\t130.5\tdoor, in, out", "door, in, out"),
        ("12.5\t130.5\tstart of 2nd; start; end", "start of 2nd; start; end"),
        ("12,5 130,5", ""),
    ],
)
def test_a_row_is_not_mistaken_for_a_comment_a_header_or_thousands(read, text, label):
    assert read(text) == [Region(12.5, 130.5, label=label)]


def test_what_is_written_reads_back(read):
    regions = [Region(0.25, 1, label='"a, b; start,end'), Region(2, 2, low=10, high=20, label="咳")]
    assert read(format_labels(regions)) == regions
    assert read(format_labels([Region(1, 2, label="a\n3\t4")])) == [Region(1, 2, label="a 3 4")]


@pytest.mark.parametrize("text", ["", "\n", "start,end\n"])
def test_a_list_may_be_empty(read, text):
    assert read(text) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5,2,25\n", "line 1: too many commas"),
        ("start,end\n\n1,5,2,25\n", "line 3: too many commas"),
        ("1.5\t2\n1,234\t1,300\n", "line 2: .*mixes decimal points and commas"),
        ("#,Name,Start,End,Length\nR1,a,5.1.00,6.1.00,1.0.00", "line 2: .*bars and beats"),
        ("#,Name,Start,End,Length\nR1,a,0:00:01:12,0:00:02:00,", "line 2: .*frame rate"),
        ("Name\tStart\tDuration\tTime Format\na\t1:1.00\t0:1.00\tBars and Beats", "line 2: .*Bars"),
        ("start (ms),end (ms)\n1500,2250\n", "line 1: .*not in seconds"),
        ("1.5x\t2.25\tcough\n3\t4\n", "line 1: '1.5x' is not a time"),
        ("x12,13,14\n14,15\n", "line 1: 'x12' is not a time"),
        ("1.5-2.25\n3,4\n", "line 2: this row is not a range"),
        ("1,2\ncough at 1:02\n", "line 2: 'cough at 1:02' is not a time"),
        ("1.5x,2.5\n3,4\nstart,end\n5,6\n", "line 1: '1.5x' is not a time"),
        ("1\t2\nthree\tfour\n", "line 2: 'three' is not a time"),
        ("start,end\n#REF!,2\n", "line 2: '#REF!' is not a time"),
        ("1\t2\n4\t3\n", "line 2: .*start first"),
        ("\\\t100\t200\n", "line 1: .*label above"),
        ("1\t2\n\\\t300\t200\n", "line 2: the band"),
        ("3,10,0.5,bang\n", "line 1: of three numbers"),
        ("0.104489796,0.208979592,229.67\n", "line 1: of three numbers"),
        ("3.050000000,4.1\n", "line 1: '4.1' could be an end, or a value"),
        ("1.5,2.2x\n", "line 1: '2.2x' is not a time"),
        ("1.5 min\n", "line 1: 'min' is not a time"),
        ("1.5 to 2.5\n", "line 1: 'to' is not a time"),
        ("1\tcough\t3.0\t3.5\n", "line 1: 'cough' is not a time"),
        ("1.5,2.25,cough\n3.5,door\n", "line 2: 'door' is not a time"),
        ("3,05,bang\n", "line 1: too many commas"),
        ("n/a,cough\n3.5,door\n", "line 1: .*a title or a point"),
        ("19:30 concert\n3.5,door\n", "line 1: .*a title or a point"),
        ("time,until,label\n1,2,a\n", "line 2: the column 'until' could be an end"),
        ("start,in,end\n1,2,3\n", "line 1: both 'start' and 'in'"),
        ("start (samples),duration\n8000,2\n", "line 1: only some of the times"),
        ("start_frame,end_frame\n25,50\n", "line 1: .*not in seconds"),
        ("start (samples),end (samples)\n8000,9000\n", "line 2: .*give the recording"),
        ("Name,Start,Duration,Time Format\na,80,8,8000 Hz\nsum,80,8,", "line 3: .*time format"),
        ("start,end,tool\n1,2,eraser", "line 2: the tool is 'eraser'"),
        ("1.5,2,a [tool eraser]", "the tool is 'eraser'"),
        ("start,end,strength\n1,2,75", "line 2: .*strength is 75"),
        ("just some notes\n", "no line holds a start and an end"),
        ("RIFF\0\1\2\0\0\0WAVE", "not a text file"),
    ],
)
def test_a_doubtful_list_is_refused_with_its_line(read, text, message):
    with pytest.raises(KamtorchError, match=rf"list\.txt.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,café\n62.5,door",
        "Concert\n\n1,5;café\n;\n62,5;door",
        "1. Satz\n0:01.5 café\n1:02.5 door",
        "1,5 café\n62,5 door",
        "TIME,LABEL\n1.500000000,café\n62.500000000,door",
        "No.;Name;Position\n1;café;1,5\n2;door;62,5",
    ],
)
def test_a_time_with_a_name_is_a_point(read, text):
    assert read(text) == [Region(1.5, 1.5, label="café"), Region(62.5, 62.5, label="door")]


@pytest.mark.parametrize("text", ["1.500000\t2.250000\t3", "0:01.5,0:02.25,3"])
def test_a_number_is_a_label_where_the_times_leave_no_doubt(read, text):
    assert read(text) == [Region(1.5, 2.25, label="3")]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_reads_back(read, dialect):
    names = ["", "咳", '"a", b; c', "=1+1", "'-x", "a,@b", "#1", "12", "start,end", "\\"]
    regions = [Region(n, n + 0.25, label=name) for n, name in enumerate(names)]
    regions += [Region(20, 20, low=800, high=4000, label="squeak"), Region(21, 22, low=90)]
    regions += [Region(3725.125, 3726, high=90, label="thud")]
    regions += [Region(4000 + n, 4001 + n, tool=tool) for n, tool in enumerate(TOOLS)]
    regions += [Region(5000, 5001, low=90, strength=0.5, label="a", tool="room-tone+learned")]
    assert read(format_labels(regions, dialect)) == regions
    assert read(format_labels([], dialect)) == []


@pytest.mark.parametrize(
    "text",
    [
        "start;end;Tool;strength;label\n1,5;2;Room tone;0,75;hum [50-90 Hz]",
        "start,end,label,strength,tool\n1.5,2,hum [tool room-tone] [50-90 Hz],75%,",
        "1.5\t2\thum [50-90 Hz] [Tool: room_tone] [strength 75%]",
    ],
)
def test_a_row_may_choose_its_tool_and_strength(read, text):
    expected = Region(1.5, 2, low=50, high=90, label="hum", strength=0.75, tool="room-tone")
    assert read(text) == [expected]


def test_the_editors_forms_with_no_formula_in_them():
    regions = [Region(62.5, 63.25, label="=cmd()"), Region(3601, 3601, high=90, label="a,+b")]
    assert format_labels(regions, "reaper").splitlines() == [
        "#,Name,Start,End,Length",
        "R1,'=cmd(),1:02.500,1:03.250,0:00.750",
        'M2,"a,\'+b [up to 90 Hz]",1:00:01.000,,',
    ]
    assert format_labels(regions[:1], "audition").splitlines() == [
        "Name\tStart\tDuration\tTime Format\tType\tDescription",
        "'=cmd()\t1:02.500\t0:00.750\tdecimal\tCue\t",
    ]
    with pytest.raises(KamtorchError, match="audacity, reaper, audition"):
        format_labels(regions, "cubase")
