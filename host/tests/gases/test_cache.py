from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from opftir.gases import cache
from opftir.gases.library import find_reference

VALUES = np.arange(1000.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OPFTIR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_what_is_stored_is_not_made_again():
    cache.stored("key", VALUES.copy)
    assert (cache.stored("key", pytest.fail) == VALUES).all()


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-100],
        lambda b: b[:500] + b"\xff" + b[501:],
        lambda b: bytes(len(b)),
    ],
)
def test_a_damaged_entry_is_made_again_and_mended(folder, damage):
    cache.stored("key", VALUES.copy)
    [entry] = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (cache.stored("key", VALUES.copy) == VALUES).all()
    assert (cache.stored("key", pytest.fail) == VALUES).all()


def test_another_version_shares_nothing(monkeypatch):
    cache.stored("key", VALUES.copy)
    monkeypatch.setattr(cache, "VERSION", cache.VERSION + 1)
    assert cache.stored("key", lambda: -VALUES)[1] == -1


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file where the folder should be, which stops even root")
    assert (cache.stored("key", VALUES.copy) == VALUES).all()


def test_the_disk_is_bounded_and_other_files_are_left_alone(folder, monkeypatch):
    monkeypatch.setattr(cache, "DISK_BYTES", 50_000)
    folder.mkdir()
    (folder / "thesis.npy").write_bytes(bytes(99_000))
    for key in range(20):
        cache.stored(key, VALUES.copy)
    assert (
        99_000 + 40_000 < sum(path.stat().st_size for path in folder.iterdir()) <= 99_000 + 50_000
    )


def test_memory_keeps_what_was_used_last(monkeypatch):
    monkeypatch.setattr(cache, "MEMORY_BYTES", 30_000)
    cache.remembered("favourite", VALUES.copy)
    for key in range(10):
        cache.remembered(("passing", key), VALUES.copy)
        cache.remembered("favourite", pytest.fail)
    assert cache.remembered(("passing", 0), lambda: -VALUES)[1] == -1


def test_writers_that_race_and_evict_each_other_all_get_their_own_values(monkeypatch):
    monkeypatch.setattr(cache, "DISK_BYTES", 40_000)
    keys = [index % 9 for index in range(200)]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda key: cache.stored(key, lambda: VALUES + key)[0], keys)
    assert list(found) == keys


def test_an_edited_file_is_read_anew(par, record):
    find_reference("a", par)
    par.write_text(record(2000.0))
    assert find_reference("a", par).covers(2000, 2000)
