"""The test vectors, a record store in memory, and a way to run a script on MicroPython."""

import json
import subprocess
import zlib
from pathlib import Path

import pytest

from opftir.errors import OpftirError
from opftir_emulator import process

FOLDER = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def vectors():
    def hook(table):
        return bytes.fromhex(table["hex"]) if set(table) == {"hex"} else table

    return json.loads((FOLDER / "vectors.json").read_text(), object_hook=hook)


@pytest.fixture(scope="session")
def micropython(lacking):
    """Run a script, which finds `given` and the protocol, in a heap smaller than a Pico's."""
    try:
        runtime = process.choose_runtime("micropython")
    except OpftirError as error:
        lacking(str(error))

    def run(script, given=(), heap_kb=128):
        start = f"import sys\nsys.path.insert(0, {str(FOLDER)!r})\n"
        start += "given = (bytes.fromhex(line.strip()) for line in sys.stdin)\n"
        lines = "".join(data.hex() + "\n" for data in given)
        words = process.command(runtime, heap_kb, start + script)
        done = subprocess.run(words, input=lines, capture_output=True, text=True, timeout=100)
        assert (done.returncode, done.stderr) == (0, ""), done.stdout
        return done.stdout.splitlines()

    return run


class MemoryStore:
    def __init__(self):
        self.records = {}

    def add(self, body, **fields):
        seq = 1 + max([seq for _, seq in self.records], default=0)
        header = {"boot": "b", "seq": seq, "size": len(body), "crc": zlib.crc32(body)} | fields
        self.records[header["boot"], header["seq"]] = header, body

    def header(self, token):
        headers = (header for header, _ in self.records.values())
        return next((h for h in headers if token in (None, h.get("token"))), None)

    def count(self):
        return len(self.records)

    def read(self, boot, seq, offset, into):
        if (boot, seq) not in self.records:
            return None
        piece = self.records[boot, seq][1][offset : offset + len(into)]
        into[: len(piece)] = piece
        return len(piece)

    def release(self, boot, seq):
        self.records.pop((boot, seq), None)


@pytest.fixture
def store():
    return MemoryStore()
