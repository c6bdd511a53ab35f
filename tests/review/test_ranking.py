"""Two pieces with faint creaks that the detector doubts, and coughs that it is sure of."""

from contextlib import contextmanager
from uuid import uuid4

import pytest
import soundfile

from kamtorch import Profile, Region, detect_file
from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands.review import serving
from kamtorch.io.stores.edits import Edit, load_edits
from tests.api.test_profiles import COUGHS, CREAKS, drawn, piece
from tests.sounds import RATE


@pytest.fixture
def evening(tmp_path):
    for seed in (0, 1):
        soundfile.write(
            tmp_path / f"{seed}.wav", piece(seed, creak=3.6e-4).numpy().T, RATE, "FLOAT"
        )
    return tmp_path


@contextmanager
def session_of(*arguments):
    with serving(build_parser()[1]["review"].parse_args(list(map(str, arguments)))) as server:
        yield server.session


def at(session, take, starts):
    """The event at each of these times, or None."""
    events = [x for x in session.state()["events"] if x["take"] == take]
    return [
        next((x for x in events if region.overlaps(Region(x["start"], x["end"]))), None)
        for region in drawn(starts)
    ]


def decide(session, take, starts, state, by="user"):
    """Decide the events at these times, and draw those that are missing."""
    events = [
        (event or {"id": str(uuid4()), "take": take, "start": start, "end": end})
        | {"state": state, "by": by}
        for event, (start, end) in zip(at(session, take, starts), drawn(starts), strict=True)
    ]
    session.save(session.revision, events)


def states(events):
    return [event and event["state"] for event in events]


def test_decisions_in_one_piece_rank_the_other_and_are_saved_for_the_next_evening(evening):
    path = evening / "hall.npz"
    with session_of(evening, "--profile", path) as session:
        assert None in at(session, 1, CREAKS)
        decide(session, 1, CREAKS[:1], "deleted")
        decide(session, 0, CREAKS + COUGHS, "accepted")
        assert session.rank()["profile"] == {"decisions": 9, "file": "hall.npz"}
        deleted, *creaks = at(session, 1, CREAKS)
        assert states([deleted, *creaks]) == ["deleted"] + ["undecided"] * 5
        assert min(x["confidence"] for x in creaks) > 0.5
        assert len(load_edits(evening / "1.edits.json")) == len(CREAKS + COUGHS)
        decide(session, 1, CREAKS[1:2], "accepted")  # and the page is closed before it asks
    assert Profile.load(path).accepted == 10

    # Without the edits of either piece, the profile serves a review as it serves `detect`.
    with session_of(evening / "1.wav", "--profile", path, "--fresh") as session:
        edits = sorted(session.takes[0].edits.values(), key=lambda x: tuple(x.region))
    expected = detect_file(evening / "1.wav", profile=path, doubtful=True)
    assert [x.accepted for x in edits] == [not x.doubtful for x in expected]
    assert all(x.region.overlaps(y) for x, y in zip(edits, expected, strict=True))
    assert sum(x.accepted for x in edits) > len(COUGHS) and Profile.load(path).accepted == 10


def test_no_decision_changes_and_taking_decisions_back_restores_the_list(evening):
    with session_of(evening) as session:
        first = session.state()["events"]
        assert states(at(session, 1, COUGHS)) == ["accepted"] * 3
        decide(session, 1, COUGHS[:1], "accepted", by="bulk")
        assert session.rank()["profile"]["decisions"] == 0
        decide(session, 0, COUGHS, "rejected")
        decide(session, 1, COUGHS[1:2], "rejected")
        decide(session, 0, CREAKS, "accepted")
        decided = [x for x in session.state()["events"] if x["by"] in ("user", "bulk")]
        events = session.rank()["events"]
        assert all(x in events for x in decided)
        assert states(at(session, 1, COUGHS)) == ["accepted", "rejected", "undecided"]

        known = {x["id"]: x for x in first}
        undone = [known.get(x["id"], {"id": x["id"], "take": x["take"]}) for x in decided]
        session.save(session.revision, undone)
        events = session.rank()["events"]
    approximate = [x | {"confidence": pytest.approx(x["confidence"], abs=1e-3)} for x in first]
    assert events == approximate


def test_an_edit_that_is_saved_during_a_ranking_is_kept(evening, monkeypatch):
    with session_of(evening / "0.wav") as session:
        decide(session, 0, CREAKS[:4], "accepted")
        ranked = session.ranking.ranked

        def interrupted(*arguments):
            result = ranked(*arguments)
            decide(session, 0, CREAKS[4:], "rejected")
            return result

        monkeypatch.setattr(session.ranking, "ranked", interrupted)
        events = sorted(map(Edit.of, session.rank()["events"]), key=lambda x: tuple(x.region))
    assert [x.state for x in events if x.region.start > 21 and x.is_users] == ["rejected"] * 2
    assert len(events) == len(CREAKS + COUGHS)


def test_two_reviews_at_once_lose_nothing_of_their_one_profile(evening):
    flag = f"--profile={evening / 'hall.npz'}"
    with session_of(evening / "0.wav", flag) as one, session_of(evening / "1.wav", flag) as other:
        for session in (one, other):
            decide(session, 0, COUGHS, "accepted")
            session.rank()
    assert Profile.load(evening / "hall.npz").accepted == 6
