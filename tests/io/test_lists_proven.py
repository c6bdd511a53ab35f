"""A list is read rightly or refused, whatever its layout."""

import json
import random

import pytest

from kamtorch import KamtorchError, Region
from kamtorch.io.audio import open_audio
from kamtorch.io.lists.labels import read_list
from tests.io.riff import ramp, write_wav

BOTH = [Region(3, 3.5, label="bang"), Region(62.25, 63, label="door slam")]
GRID = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n90\n<exists>\n'
TIER = (
    '"IntervalTier"\n"noises"\n0\n90\n4\n'
    '0\n3\n""\n3\n3.5\n"bang"\n3.5\n62.25\n" "\n62.25\n63\n"door\nslam"\n'
)
EDITS = {
    "events": [
        {"start": 3, "end": 3.5, "label": "café" + 300 * " ", "accepted": True},
        {"start": 5, "end": 6, "accepted": False},
    ],
    "format": "kamtorch edits",
    "seconds": 1,
    "version": 1,
}


@pytest.fixture
def read(tmp_path):
    (tmp_path / "day1").mkdir()
    with open_audio(write_wav(tmp_path / "day1/take.wav", ramp(1))) as recording:

        def read(text, encoding="utf-8"):
            (tmp_path / "list.txt").write_bytes(text.encode(encoding))
            return read_list(tmp_path / "list.txt", recording)

        yield read


@pytest.mark.parametrize(
    "text",
    [
        "1\n00:00:03,000 --> 00:00:03,500\nbang\n\n2\n00:01:02,250 --> 00:01:03,000\ndoor\nslam\n",
        "1\n00:00:03,000 --> 00:00:03,500\n<b>bang</b>\n2\n00:01:02,250-->00:01:03,000\ndoor slam",
        "WEBVTT\n\nNOTE\n0:01 to 0:02 is fine\n\nfirst\n00:03.000 --> 00:03.500 align:start\nbang"
        "\n\n01:02.250 --> 01:03.000\n<v Hall>door&#32;slam",
        GRID + "1\n" + TIER,
        GRID + '2 ! tiers\n"TextTier"\n"empty"\n0\n90\n0\n' + TIER,
        "0:03-0:03.5 bang\n1:02.25-1:03 door slam",
        "2026-12-21 concert\n3 – 3,5\tbang\n62,25 – 63\tdoor slam",
        "3-3.5,bang\n62.25-63,door slam",
        "3 s - 3.5 s: bang\n62.25..63 - door slam",
        "time;label\n0:03-0:03.5;bang\n1:02.25 - 1:03;door slam",
        "Nr.;Anfang;Ende;Name\n1;0:03;0:03,5;bang\n2;1:02,25;1:03;door slam",
        "N°;Début;Durée;Nom\n1;3;0,5;bang\n2;62,25;0,75;door slam",
        '"start" "end" "label"\n"4" 3 3.5 "bang"\n"9" 62.25 63 "door slam"',
        '"label"\t"start"\t"end"\n"a"\t"bang"\t3\t3.5\n"b"\t"door slam"\t62.25\t63',
        "start\tend\tlabel\n1\t3\t3.5\tbang\n2\t62.25\t63\tdoor slam",
        ",Unnamed: 0,start,end,label\n0,0,3,3.5,bang\n1,1,62.25,63,door slam",
        "# start duration label\n3.0e+00 5.0e-01 bang\n6.225e+01 7.5e-01 door slam",
        "file,start,end,label\nTake,3,3.5,bang\nencore,5,6,x\nTake,62.25,63,door slam\nquiet,,,",
        "take.flac\t3\t3.5\tbang\ntake2.flac\t5\t6\tx\ntake.flac\t62.25\t63\tdoor slam",
        "3;3.5;bang;take.wav\n5;6;x;encore.wav\n62.25;63;door slam;take.wav",
        "piece,start,end,label\ntake,3,3.5,bang\nencore,5,6,x\ntake,62.25,63,door slam",
        "src,start,end,label\nC:\\day1\\take.wav,3,3.5,bang\nC:\\day2\\take.wav,5,6,x\n"
        "C:\\day1\\take.wav,62.25,63,door slam",
    ],
)
def test_a_layout_is_read(read, text):
    assert read(text).regions == BOTH


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",time,label\n4,3.05,a\n9,7,b", [(3.05, 3.05), (7, 7)]),
        ("Sorszám;time\n1;3,05\n2;7", [(3.05, 3.05), (7, 7)]),
        ("0:03-0:03.5 bang\n0:07 door\n9", [(3, 3.5), (7, 7), (9, 9)]),
        (GRID + '1\n"TextTier"\n"t"\n0\n90\n2\n3\n""\n7\n"a ""b"" 5"', [(3, 3), (7, 7)]),
        ("start,end\n1,1.5\n2,2.5\n3,3.5", [(1, 1.5), (2, 2.5), (3, 3.5)]),
        ("1,1.5\n7,9", [(1, 1.5), (7, 9)]),
        ("3.5,4,cough,0.93", [(3.5, 4)]),
        ("0:03,0:03.5,0:00.5", [(3, 3.5)]),
        ("3.25 3.5 take 2", [(3.25, 3.5)]),
    ],
)
def test_times_that_can_be_proven_are_read(read, text, expected):
    assert list(map(tuple, read(text).regions)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1;3,05;a\n2;7,2;b\n3;9,5;c", r"line 1: the first column \(1, 2, 3\)"),
        ("2;13,05;a\n5;17,2;b", "row numbers"),
        ("1,cough\n2,door", "row numbers"),
        ("7;1:03;cough", "row numbers"),
        ("1;63.5;cough", "row numbers"),
        ("1. 0:03 0:04 cough", "'0:04' could be a time"),
        ("1;cough at 0:03", "could be a time"),
        ("5;3.0-3.5;cough", "could be a time"),
        ('"1","","C","00:00:03:01","00:00:03:02","bang"', "could be a time"),
        ("#,Reel,Source In,Source Out\n1,,00:00:03:01,00:00:03:02", "line 1: .*a header"),
        ("Kezdet;Hossz;Név\n0,5;3,5;a", "line 1: .*a header"),
        ("onset (ms)\toffset (ms)\n5\t9", "line 1: .*a header"),
        ("offset,duration\n0.5,3", "line 1: .*a header"),
        ("start duration kind\n0.5 3 a", "line 1: .*a header"),
        ("Hossz Kezdet\n0.5 30\n0.75 41", "line 1: .*a header"),
        ("3 3.5 take 4", "'4' could be a time"),
        ("388 389,75 door", "could separate thousands or columns"),
        ("start end label\n1 3 3.5 bang", "line 2: this row has 4 columns and the header 3"),
        ("name start end\ntake 2 3 3.5", "line 2: this row has 4 columns"),
        ("file,start,end\nencore.wav,3,4", "'encore.wav', and none names take.wav"),
        ("file,start,end\na/take.wav,3,4\nb/take.wav,5,6", "several recordings"),
        ("file,start,end\ntake.wav,3,4\n,5,6", "line 3: this row names no recording"),
        ("take.wav\n3,3.5\nencore.wav\n5,6", "line 3: .*'take.wav' and 'encore.wav'"),
        ("1,3-3.5,bang", "line 1: a comma"),
        ("2024-2025 season\n3-4 bang", "line 1: .*a title or a range"),
        ("19:30-21:00 concert\n3.5,4,bang", "line 2: .*not a range"),
        ("1\n0:03,0 --> 0:03,5\na\n\n2\n0:05,0 -> 0:06,0\nb", "line 6: a cue's times"),
        (GRID + "2\n" + 2 * TIER, "both hold labels"),
        (GRID + "1\n" + TIER[:-25], "damaged or cut short"),
        (GRID + "1\n" + 2 * TIER, "damaged or cut short"),
        ("[\n [\n  3.0,\n  3.5\n ]\n]", "not the edits"),
        ("[" * 5000, "not the edits"),
        (json.dumps(EDITS).replace("false", '"false"'), "accepted is 'false'"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_proven_is_refused(read, text, message):
    with pytest.raises(KamtorchError, match=message):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_edits_are_known_by_their_content(read, encoding):
    (region,) = read(json.dumps(EDITS, indent=4, ensure_ascii=False), encoding).regions
    assert (*region, region.label.strip()) == (3, 3.5, "café")


def test_the_user_is_told_what_was_understood_and_what_was_left(read):
    rows = "".join(f"take.wav,{n}.5,{n + 1},cough,no\n" for n in range(5))
    listed = read(f"Take 3\nfile,start,end,label,checked\n{rows}encore.wav,1,2,door,yes")
    assert listed.summary().endswith(
        "read as 0:00.50-0:01.00 cough, 0:01.50-0:02.00 cough, 0:02.50-0:03.00 cough, and 2 more"
    )
    assert [note.partition(": ")[2] for note in listed.notes] == [
        "1 of 6 rows are for other recordings",
        "these columns are not used: checked",
        "line 1 is taken as a title: 'Take 3'",
    ]


HEADINGS = [
    dict(zip(["number", "file", "start", "end", "duration", "label", "score"], names, strict=True))
    for names in map(
        str.split,
        [
            "# file start end duration label score",
            "id filename onset offset length event_label confidence",
            "Nr. Datei Anfang Ende Dauer Bemerkung Wert",
            "Sorszám Fájl Kezdet Vége Hossz Név Pont",
            "番号 ファイル 開始 終了 長さ 名前 値",
        ],
    )
]


def random_list(draw):
    """The text of a table, the regions that it means, and whether we promise to read it."""
    starts = sorted(draw.sample(range(40, 4000, 12), draw.randint(1, 5)))
    extent = draw.choice([[], ["end"], ["duration"], ["end", "duration"]])
    spans = [(x / 4, (x + draw.randint(1, 8) * bool(extent)) / 4) for x in starts]
    headings = draw.choice([*HEADINGS, None])
    if headings is None and extent == ["duration"]:
        extent = ["end"]  # nothing could tell the two apart
    columns = ["start", *extent, *(x for x in ("label", "file", "score") if draw.random() < 0.4)]
    if headings:
        draw.shuffle(columns)
    elif "label" not in columns and "score" in columns:
        columns.remove("score")
    columns = ["number"] * (draw.random() < 0.5) + columns
    separator = draw.choice("\t;,| ")
    mark, is_clock = "." if separator == "," else draw.choice(".,"), draw.random() < 0.4

    def time(seconds):
        text = f"{seconds // 60:.0f}:{seconds % 60:05.2f}" if is_clock else f"{seconds:g}"
        return text.replace(".", mark)

    events = [("take.wav", *span) for span in spans] + [("other.wav", 7, 8)] * ("file" in columns)
    draw.shuffle(events)
    rows, first = [], draw.randint(0, 1)
    for number, (file, start, end) in enumerate(events, first):
        cells = {"number": str(number), "file": file, "label": draw.choice(["cough", "door"])}
        cells |= {"start": time(start), "end": time(end), "duration": time(end - start)}
        rows.append([cells.get(name, f"0{mark}75") for name in columns])
    is_promised = headings in HEADINGS[:2] and separator != " "
    if headings:
        header = [headings[name] for name in columns]
        if columns[0] == "number" and columns[2:] and draw.random() < 0.5:  # as pandas or R do
            header, is_promised = [""] * draw.randint(0, 1) + header[1:], False
        rows.insert(0, header)
    quote = draw.choice(["", "", '"'])
    lines = [separator.join(quote + cell + quote for cell in row) for row in rows]
    return draw.choice(["", "Spring concert\n"]) + "\n".join(lines), spans, is_promised


def test_known_regions_in_any_layout_come_back_or_are_refused(read):
    draw, count = random.Random(0), 0
    for _ in range(1500):
        text, spans, is_promised = random_list(draw)
        try:
            found = list(map(tuple, read(text).regions))
        except KamtorchError:
            assert not is_promised, text
        else:
            assert found == spans, text
            count += 1
    assert count > 600
