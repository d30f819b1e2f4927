import hashlib

import pytest

from odlib import DataUnavailable, datasets


@pytest.fixture
def registered(monkeypatch, tmp_path, served):
    folder, url = served
    entry = datasets.Entry("set/a.txt", hashlib.sha256(b"right").hexdigest(), f"{url}/public.txt", "test")
    monkeypatch.setattr(datasets, "registry", lambda: {entry.name: entry})
    monkeypatch.setenv("ODLIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("ODLIB_MIRROR", raising=False)
    (folder / "set").mkdir()
    (folder / "public.txt").write_bytes(b"right")
    return folder, url


@pytest.mark.parametrize("kind", [0, 1], ids=["folder", "url"])
def test_mirror_fills_the_cache_and_repairs_it(registered, monkeypatch, kind):
    (registered[0] / "set/a.txt").write_bytes(b"right")
    monkeypatch.setenv("ODLIB_MIRROR", str(registered[kind]))
    datasets.fetch("set/a.txt").write_bytes(b"damaged")
    assert datasets.fetch("set/a.txt").read_bytes() == b"right"


def test_offline_forbids_the_listed_url_and_a_bad_mirror_leaves_nothing(registered, monkeypatch):
    (registered[0] / "set/a.txt").write_bytes(b"wrong")
    monkeypatch.setenv("ODLIB_MIRROR", registered[1])
    with pytest.raises(DataUnavailable, match="ODLIB_OFFLINE.*SHA256.*ODLIB_MIRROR"):
        datasets.fetch("set/a.txt")
    assert not (datasets.cache_folder() / "set/a.txt").exists()
    monkeypatch.setenv("ODLIB_OFFLINE", "0")  # the only registered URL is the loopback server's
    assert datasets.fetch("set/a.txt").read_bytes() == b"right"
