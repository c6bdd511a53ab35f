import csv
import io
import shutil
import subprocess
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile

from kamtorch.datasets import open_sets
from kamtorch.io.remote import origins

SOUND = np.random.default_rng(0).uniform(-0.3, 0.3, (16000, 2))
COMMIT = "c" * 40


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(self.path).removeprefix(f"/owner/name/{COMMIT}/")
        self.server.asked.append(name)
        content = self.server.files.get(name, b"")
        status, headers = self.server.refusals.pop() if self.server.refusals else (200, {})
        self.send_response(status if content else 404)
        for header in headers.items():
            self.send_header(*header)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: self.server.cuts.pop() if self.server.cuts else None])

    def log_message(self, *_):
        pass


def encoded(samples, kind):
    file = io.BytesIO()
    soundfile.write(file, samples, 8000, format=kind)
    return file.getvalue()


@pytest.fixture
def site(monkeypatch):
    """A server on loopback with two recordings, and manifests that name only those."""
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.files = {"a take.wav": encoded(SOUND, "WAV"), "b.flac": encoded(SOUND[::-1], "FLAC")}
    server.asked, server.cuts, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
    server.refusals, server.waits = [], []
    blank = dict.fromkeys(open_sets.manifest("corpus")[0], "")

    def row(file, path, split="test", **cut):
        checksum = origins.git_checksum(server.files[path])
        place = {"origin": "github:owner/name", "commit": COMMIT, "path": path}
        return blank | place | {"file": file, "split": split, "checksum": checksum} | cut

    cut = {"start": "0.5", "duration": "1", "rate": "8000", "channels": "1", "gain": "0.5"}
    sets = {
        "concerts": [row("whole.flac", "b.flac"), row("cut/one.flac", "a take.wav", **cut)],
        "corpus": [row("heard.flac", "b.flac", "train")],
        "extra": [],
    }
    monkeypatch.setattr(open_sets, "manifest", sets.__getitem__)
    monkeypatch.setattr(origins, "sleep", server.waits.append)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_files_are_copied_or_cut_and_none_is_asked_for_twice(run, site, tmp_path):
    site.cuts.append(100)  # the first answer breaks off
    assert run("download", tmp_path, "--server", site.url).status == 0
    assert (tmp_path / "concerts/whole.flac").read_bytes() == site.files["b.flac"]
    cut, rate = soundfile.read(tmp_path / "concerts/cut/one.flac")
    assert rate == 8000
    np.testing.assert_allclose(cut, SOUND[4000:12000].sum(1) / 8**0.5, atol=1e-4)
    with (tmp_path / "concerts/credits.csv").open(encoding="utf-8") as file:
        assert [row["file"] for row in csv.DictReader(file)] == ["whole.flac", "cut/one.flac"]
    assert not (tmp_path / "corpus/heard.flac").exists()
    site.asked.clear()
    assert run("download", tmp_path, "--train", "--server", site.url).status == 0
    assert site.asked == ["b.flac"] and (tmp_path / "corpus/heard.flac").exists()
    assert not list(tmp_path.rglob(".origins"))


@pytest.mark.parametrize(("content", "cause"), [(b"", "answers 404"), (b"other", "checksum")])
def test_a_missing_or_changed_origin_costs_only_its_own_file(run, site, tmp_path, content, cause):
    right, site.files["a take.wav"] = site.files["a take.wav"], content
    result = run("download", tmp_path, "--server", site.url)
    assert result.status == 1 and "one.flac" in result.err and cause in result.err
    assert [path.name for path in (tmp_path / "concerts").glob("[!.]*.flac")] == ["whole.flac"]
    site.files["a take.wav"], site.asked = right, []
    assert run("download", tmp_path, "--server", site.url).status == 0
    assert site.asked == ["a take.wav"]


def test_an_origin_that_two_sets_share_is_asked_for_once(run, site, tmp_path):
    assert run("download", tmp_path, "--train", "--server", site.url).status == 0
    assert sorted(site.asked) == ["a take.wav", "b.flac"]


@pytest.mark.parametrize(
    ("status", "headers", "advice"),
    [
        (429, lambda now: {"Retry-After": "1800"}, "wait 30 min"),
        (503, lambda now: {"Retry-After": formatdate(now + 590, usegmt=True)}, "wait 10 min"),
        (403, lambda now: {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": now + 290}, "5 min"),
        (429, lambda now: {}, "names no time"),
    ],
)
def test_a_long_rate_limit_ends_the_asking(
    run, site, tmp_path, monkeypatch, status, headers, advice
):
    monkeypatch.setattr(open_sets, "_CONNECTIONS", 1)
    site.refusals += [(status, headers(int(time.time())))]
    result = run("download", tmp_path, "--train", "--server", site.url)
    assert result.status == 1 and advice in result.err and len(site.asked) == 1


def test_a_short_rate_limit_is_waited_out(run, site, tmp_path):
    site.refusals += [(429, {"Retry-After": "40"})]
    assert run("download", tmp_path, "--server", site.url).status == 0
    assert 30 < max(site.waits) <= 40


def test_a_vanished_origin_is_named_and_can_be_left_out(run, site, tmp_path):
    site.files["a take.wav"] = b""
    result = run("download", tmp_path, "--server", site.url)
    assert result.status == 1 and "owner/name has vanished" in result.err
    assert "--skip-vanished" in result.err and "again" not in result.err
    result = run("download", tmp_path, "--server", site.url, "--skip-vanished")
    assert result.status == 0 and "warning: the sets lack" in result.err
    with (tmp_path / "concerts/credits.csv").open(encoding="utf-8") as file:
        assert [row["file"] for row in csv.DictReader(file)] == ["whole.flac"]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("has_repository", [True, False])
def test_git_gets_a_repositorys_files_at_once(run, site, tmp_path, monkeypatch, has_repository):
    monkeypatch.setattr(origins, "SERVER", site.url)
    monkeypatch.setattr(origins, "GIT_SERVER", tmp_path.as_uri())
    if has_repository:
        git = ["git", f"--git-dir={tmp_path / 'owner/name'}"]
        (tmp_path / "owner").mkdir()
        subprocess.run([*git, "init", "-q", "--bare"], check=True)
        for content in site.files.values():
            subprocess.run([*git, "hash-object", "-w", "--stdin"], input=content, check=True)
    assert run("download", tmp_path / "sets").status == 0
    assert (tmp_path / "sets/concerts/whole.flac").read_bytes() == site.files["b.flac"]
    assert len(site.asked) == (0 if has_repository else 2)


def test_a_vanished_origin_does_not_keep_later_sets_from_being_made(run, site, tmp_path):
    rows = open_sets.manifest("concerts")
    rows += [rows[1] | {"file": f"{number}.flac"} for number in range(12)]
    site.files["a take.wav"] = b""
    assert run("download", tmp_path, "--train", "--server", site.url).status == 1
    assert (tmp_path / "corpus/heard.flac").exists()


def test_another_sets_credits_are_not_overwritten(run, site, tmp_path):
    (tmp_path / "concerts").mkdir()
    (tmp_path / "concerts/credits.csv").write_text("file,kind\n")
    result = run("download", tmp_path, "--server", site.url)
    assert result.status == 1 and "other recordings" in result.err
    assert (tmp_path / "concerts/credits.csv").read_text() == "file,kind\n"


def test_the_manifests_credit_every_file_and_keep_the_splits_apart():
    splits = {}
    for name in ("concerts", "corpus", "extra"):
        rows = open_sets.manifest(name)
        assert len({row["file"] for row in rows}) == len(rows) > 50
        for row in rows:
            assert row["author"] and row["licence"] and ".." not in row["file"]
            assert {(len(x.commit), len(x.checksum)) for x in open_sets.origins_of(row)} == {
                (40, 40)
            }
            assert splits.setdefault(row["recording"], row["split"]) == row["split"], row["file"]


def test_a_flaw_in_an_origin_that_has_the_right_checksum_is_no_news(run, site, tmp_path, recwarn):
    site.files["a take.wav"] = content = site.files["a take.wav"][:-400]
    open_sets.manifest("concerts")[1]["checksum"] = origins.git_checksum(content)
    assert run("download", tmp_path, "--server", site.url).status == 0
    assert (tmp_path / "concerts/cut/one.flac").exists() and not recwarn
