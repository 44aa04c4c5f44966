"""Fetching data sets, from a server on loopback and from a local copy."""

import hashlib
import io
import re
import shutil
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

import pint_ensemble as pe
from pint_ensemble.arrays import datasets, github
from pint_ensemble.cli import main
from pint_ensemble.clocks.tables import supplied_tables
from pint_ensemble.runtime import http

CONTENT = {
    "J0000+0000.par": b"PSR J0000+0000\r\nF0 100\r\n",
    "tims/J0000+0000.tim": b"FORMAT 1\n" * 500,
    "LICENSE": b"Free to use.\n",
}
PAR, TIM, LICENSE = CONTENT
ARCHIVE, NOW = "/owner/repo/tar.gz/abc", 1_800_000_000
SOURCES = {PAR: "/owner/repo/abc/data/", TIM: "/owner/repo/abc/data/", LICENSE: "/owner/repo/abc/"}


class Toy(datasets.Dataset):
    @property
    def files(self):
        return [
            datasets.File(path, len(content), hashlib.sha256(content).hexdigest())
            for path, content in CONTENT.items()
        ]


class Handler(BaseHTTPRequestHandler):
    """Serves ``server.files``, after the faults queued for a file's name are used up."""

    def do_GET(self):
        path = unquote(self.path)
        self.server.requests.append(path)
        queued = next((v for name, v in self.server.faults.items() if path.endswith(name)), [])
        fault = queued.pop(0) if queued else None
        if isinstance(fault, tuple):
            self.send_response(fault[0])
            for header in fault[1].items():
                self.send_header(*header)
            return self.end_headers()
        if path not in self.server.files or isinstance(fault, int):
            return self.send_error(fault or 404)
        if fault == "silent":
            return None
        whole = self.server.files[path]
        half = whole[: len(whole) // 2]
        spoilt = {"cut off": half, "short": half, "wrong": whole.lower(), "long": whole + b"\n"}
        body = spoilt.get(fault, whole)
        self.send_response(200)
        self.send_header("Content-Length", str(len(whole if fault == "cut off" else body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {SOURCES[path] + path: content for path, content in CONTENT.items()}
        server.requests, server.faults, server.waits = [], {}, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        toy = Toy(
            "toy",
            "A toy",
            "Its credit",
            ("{}",),
            "owner/repo/abc/data",
            {LICENSE: "owner/repo/abc"},
        )
        monkeypatch.setitem(datasets.DATASETS, "toy", toy)
        for host in ("_FILE_HOST", "_ARCHIVE_HOST"):
            monkeypatch.setattr(github, host, f"http://127.0.0.1:{server.server_port}")
        clock = SimpleNamespace(sleep=server.waits.append, time=lambda: NOW)
        monkeypatch.setattr(http, "time", clock)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
        monkeypatch.delenv("PINT_ENSEMBLE_DATA", raising=False)
        yield server
        server.shutdown()


@pytest.fixture
def local(monkeypatch, server, tmp_path):
    folder = pe.fetch("toy", tmp_path / "local")
    server.requests.clear()
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(folder.parent))
    return folder


def tree(folder):
    paths = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_a_set_is_downloaded_once_and_byte_for_byte(server):
    folder = pe.fetch("toy")
    assert tree(folder) == CONTENT
    assert list(folder.parent.iterdir()) == [folder]
    assert pe.fetch("toy") == folder
    assert len(server.requests) == len(CONTENT)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("cut off", "2250 of 4500 bytes"),
        ("short", "2250 of 4500 bytes"),
        ("wrong", "SHA-256"),
        ("long", "SHA-256"),
        ("silent", "closed connection"),
        (404, "404"),
        (503, "503"),
    ],
)
def test_a_bad_download_leaves_no_set_and_can_be_resumed(server, tmp_path, fault, words):
    server.faults[TIM] = [fault] * 3
    with pytest.raises(pe.EnsembleError, match=f"0000.tim: .*{words}.*PINT_ENSEMBLE_DATA"):
        pe.fetch("toy", tmp_path)
    assert not (tmp_path / "toy").exists()
    assert len(server.faults.pop(TIM)) == (2 if fault == 404 else 0)
    assert tree(pe.fetch("toy", tmp_path)) == CONTENT
    assert server.requests.count(SOURCES[PAR] + PAR) == 1


def test_a_passing_fault_is_retried(server):
    server.faults[TIM] = [429, "cut off"]
    assert tree(pe.fetch("toy")) == CONTENT


@pytest.mark.parametrize(
    ("faults", "waits"),
    [
        ([(429, {"Retry-After": "1800"})], [1800]),
        ([(503, {"Retry-After": formatdate(NOW + 90, usegmt=True)})], [90]),
        ([(403, {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": str(NOW + 700)})], [700]),
        ([(429, {"Retry-After": "soon"}), 429, 429, 429], [60, 120, 240, 480]),
    ],
)
def test_a_rate_limit_is_waited_out_and_the_wait_is_shown(server, capsys, faults, waits):
    server.faults[TIM] = list(faults)
    assert tree(pe.fetch("toy")) == CONTENT
    assert server.waits == waits
    assert re.findall(r"Waiting (\d+) s", capsys.readouterr().err) == list(map(str, waits))


@pytest.mark.parametrize(
    ("faults", "words"),
    [([(429, {"Retry-After": "86400"})], "24.0 h"), ([429] * 6, "still limits")],
)
def test_a_limit_that_lasts_ends_the_fetch_and_the_next_resumes(server, faults, words):
    server.faults[TIM] = list(faults)
    with pytest.raises(pe.EnsembleError, match=f"{words}.*resume"):
        pe.fetch("toy")
    assert tree(pe.fetch("toy")) == CONTENT
    assert server.requests.count(SOURCES[PAR] + PAR) == 1


def archive_of(files):
    """As GitHub makes it, with everything in one folder."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz", compresslevel=0) as archive:
        for path, content in files.items():
            member = tarfile.TarInfo(f"repo-abc/{path}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.fixture
def repository(server, monkeypatch):
    monkeypatch.setattr(github, "_MIN_FILES_FOR_ARCHIVE", 2)
    files = {path.removeprefix("/owner/repo/abc/"): one for path, one in server.files.items()}
    return {"README": b"Not ours.", "../outside": b"Nor this.", **files}


@pytest.mark.parametrize("faults", [[], ["cut off"], [429]])
def test_many_files_come_in_one_archive(server, repository, tmp_path, faults):
    server.files[ARCHIVE] = archive_of({"first": bytes(20_000), **repository})
    server.faults[ARCHIVE] = list(faults)
    pe.fetch("toy", tmp_path)
    assert tree(tmp_path) == {f"toy/{path}": content for path, content in CONTENT.items()}
    assert server.requests == [ARCHIVE] * (1 + len(faults))


@pytest.mark.parametrize("fault", ["no archive", "no gzip", "altered", "too large"])
def test_what_an_archive_does_not_give_is_asked_for_singly(server, repository, monkeypatch, fault):
    if fault == "too large":
        monkeypatch.setattr(github, "_MAX_ARCHIVE_BYTES_PER_FILE", 1500)
    if fault == "altered":
        repository[f"data/{PAR}"] = CONTENT[PAR].replace(b"100", b"200")
    if fault != "no archive":
        server.files[ARCHIVE] = b"<html>" if fault == "no gzip" else archive_of(repository)
    assert tree(pe.fetch("toy")) == CONTENT
    singly = {"altered": [PAR], "too large": [TIM, LICENSE]}.get(fault, CONTENT)
    assert [one for one in server.requests if one != ARCHIVE] == [SOURCES[p] + p for p in singly]


def test_a_limit_on_the_archive_is_not_met_with_more_requests(server, repository):
    server.faults[ARCHIVE] = [429] * 6
    with pytest.raises(pe.EnsembleError, match="still limits"):
        pe.fetch("toy")
    assert set(server.requests) == {ARCHIVE}


def test_fetches_at_once_all_succeed_and_download_once(server, tmp_path):
    for attempt in range(5):
        with ThreadPoolExecutor(4) as pool:
            folders = list(pool.map(pe.fetch, ["toy"] * 4, [tmp_path / str(attempt)] * 4))
        assert all(tree(folder) == CONTENT for folder in folders)
        assert list(folders[0].parent.iterdir()) == folders[:1]
    assert len(server.requests) == 5 * len(CONTENT)


def test_a_server_that_is_down_gets_a_cure(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(pe.EnsembleError, match=r"refused.*PINT_ENSEMBLE_DATA"):
        pe.fetch("toy")


def test_only_a_lost_file_is_fetched_again(server):
    folder = pe.fetch("toy")
    shutil.rmtree(folder / "tims")
    (folder / "notes").write_bytes(b"mine")
    server.requests.clear()
    assert tree(pe.fetch("toy")) == CONTENT | {"notes": b"mine"}
    assert server.requests == [SOURCES[TIM] + TIM]
    assert list(folder.parent.iterdir()) == [folder]


def test_an_edited_file_is_refused_and_kept():
    path = pe.fetch("toy") / PAR
    path.write_bytes(edited := CONTENT[PAR].replace(b"100", b"200"))
    with pytest.raises(pe.EnsembleError, match=re.escape(f"{path} differs")):
        pe.fetch("toy")
    assert path.read_bytes() == edited


def test_a_local_copy_is_used_or_copied_without_the_network(server, local, tmp_path):
    assert pe.fetch("toy") == local
    assert tree(pe.fetch("toy", tmp_path / "other")) == CONTENT
    assert not server.requests


@pytest.mark.parametrize("words", ["is missing", "differs"])
def test_a_damaged_local_copy_is_refused_and_untouched(server, local, words):
    (local / TIM).unlink()
    if words == "differs":
        (local / TIM).write_bytes(CONTENT[TIM][:100])
    before = tree(local.parent)
    with pytest.raises(pe.EnsembleError, match=re.escape(f"{local / TIM} {words}")):
        pe.fetch("toy")
    assert tree(local.parent) == before
    assert not server.requests


def test_a_set_that_the_local_folder_lacks_goes_to_the_cache(local, tmp_path):
    shutil.rmtree(local)
    assert pe.fetch("toy").is_relative_to(tmp_path / "cache")
    assert not local.exists()


def test_mistakes_are_refused_before_any_download(server, monkeypatch, tmp_path):
    with pytest.raises(pe.EnsembleError, match="choose from ktr94, ng9"):
        pe.fetch("../ng9")
    (tmp_path / "file").touch()
    with pytest.raises(pe.EnsembleError, match="cannot write"):
        pe.fetch("toy", tmp_path / "file")
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(tmp_path / "mistyped"))
    with pytest.raises(pe.EnsembleError, match="mistyped, which is not a folder"):
        pe.fetch("toy")
    assert not server.requests


def test_the_commands_give_the_folder_and_the_credit(capsys):
    assert main(["datasets"]) == 0
    listing = capsys.readouterr().out
    assert "fetch toy" in listing
    assert re.search(r"Left out: J1713\+0747, which is in https://\S+/partim_classic", listing)
    assert all(dataset.credit in listing for dataset in datasets.DATASETS.values())
    assert main(["fetch", "toy"]) == 0
    printed = capsys.readouterr()
    assert printed.out == f"{pe.fetch('toy')}\n"
    assert "Its credit" in printed.err
    assert main(["cache", "--clear"]) == main(["datasets"]) == 0
    assert f"in {printed.out}" in capsys.readouterr().out
    assert main(["fetch", "nothing"]) == 1


@pytest.mark.parametrize("name", list(datasets.DATASETS))
def test_the_checksums_are_those_of_the_published_files(name, data, monkeypatch):
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(data))
    dataset = datasets.DATASETS[name]
    sizes = {path: len(content) for path, content in tree(pe.fetch(name)).items()}
    assert {file.path: file.size for file in dataset.files} == sizes
    assert set(dataset.elsewhere) <= set(sizes)
    for file in dataset.files:
        assert re.search(r"/[0-9a-f]{40}/", dataset.origin(file)), "every source is a fixed commit"


def test_the_clock_tables_bring_the_early_links_where_a_load_finds_them(
    data, monkeypatch, tmp_path, capsys
):
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(data))
    found = supplied_tables(pe.fetch("clock", tmp_path))
    assert {"pks2gps.clk", "pks2tid.clk", "nist2utc.clk"} <= found.keys()
    assert main(["fetch", "clock"]) == 0
    assert f"--clock-dir {data / 'clock-early'}" in capsys.readouterr().err


def test_a_subfolder_may_have_another_name_at_its_source(server, data):
    dataset, published = datasets.DATASETS["ppta-dr3-sample"], tree(data / "ppta-dr3-sample")
    for name, content in published.items():
        server.files[f"/{dataset.source}/{name.replace('noise/', 'noiseFiles_maxlike/')}"] = content
    assert tree(pe.fetch(dataset.name)) == published


def test_a_real_set_comes_from_its_two_folders(server, data):
    root = "/LindleyLentati/TempoNest/3dabc3bba037d3d4a8b66b0264ba25be4d171a96/Examples/Example3"
    published = tree(data / "ktr94")
    for name, content in published.items():
        server.files[f"{root}/Example3{'a' if name.startswith('1857') else 'b'}/{name}"] = content
    assert tree(pe.fetch("ktr94")) == published


@pytest.mark.filterwarnings("ignore:TT.PT2026. has an excursion")
def test_a_copy_of_the_shipped_scale_keeps_an_edited_file(tmp_path):
    table = pe.fetch("pt2026", tmp_path) / "pt2026.ecsv"
    shipped = table.read_bytes()
    table.write_text("mine")
    with pytest.warns(pe.EnsembleWarning, match="were edited"):
        pe.fetch("pt2026", tmp_path)
    assert table.read_bytes() == shipped
    assert table.with_name("pt2026.ecsv.~1~").read_text() == "mine"


def test_the_local_copy_is_not_written_to_under_another_path(data, tmp_path, monkeypatch):
    for name in ("clock", "clock-early"):
        shutil.copytree(data / name, tmp_path / "copy" / name)
    (tmp_path / "copy" / "clock").chmod(0o755)
    (tmp_path / "link").symlink_to(tmp_path / "copy")
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(tmp_path / "copy"))
    before = set((tmp_path / "copy").rglob("*"))
    assert pe.fetch("clock", tmp_path / "link") == tmp_path / "link" / "clock"
    assert set((tmp_path / "copy").rglob("*")) == before
