"""A client and a device, joined in memory."""

import random
import types

import pytest

from opftir_protocol import cbor, messages
from opftir_protocol.client import Client, Transfer
from opftir_protocol.device import Device, RefusalError
from opftir_protocol.frames import Framer


@pytest.fixture
def ends(store):
    calls = []
    handlers = dict.fromkeys(["measure", "reset", "hello"], calls.append)
    device, client = Device("b", lambda: 5, handlers, store), Client(0)

    def drain():
        return b"".join(bytes(frame) for frame in iter(device.next_frame, None))

    def ask(command, line=bytes, **arguments):
        device.receive(line(client.request(command, arguments)))
        return client.receive(line(drain()))

    return types.SimpleNamespace(**locals())


def test_a_device_answers_the_vectors_byte_for_byte(vectors, store):
    said = [entry["message"] for entry in vectors["conversation"]]
    hello = {k: v for k, v in said[1].items() if k not in ("re", "id", "boot", "uptime_ms")}
    store.add(said[10]["data"] + said[11]["data"], **said[8]["record"])
    store.records = {key: (said[8]["record"], body) for key, (_, body) in store.records.items()}
    handlers = {"hello": lambda _: hello, "clock": lambda _: None}
    handlers["measure"] = lambda _: device.announce()
    device = Device(said[1]["boot"], lambda: 91000 + 10 * request["id"], handlers, store)
    for entry in vectors["conversation"]:
        if "cmd" in entry["message"]:
            assert device.next_frame() is None
            request = entry["message"]
            device.receive(bytes.fromhex(entry["frame"]))
        else:
            assert device.next_frame().hex() == entry["frame"]
    assert store.count() == 0


def test_a_request_said_twice_acts_once(ends):
    replies = [ends.ask("measure", token=token)[0]["re"] for token in (7, 7, 8)]
    assert replies == ["measure"] * 3
    assert [call["token"] for call in ends.calls] == [7, 8]


def test_a_refused_measurement_can_be_asked_for_again(ends):
    def refuse(_):
        raise RefusalError("busy", "later")

    ends.handlers["measure"] = refuse
    assert ends.ask("measure", token=7)[0]["code"] == "busy"
    ends.handlers["measure"] = ends.calls.append
    ends.ask("measure", token=7)
    assert len(ends.calls) == 1


def test_a_reset_meant_for_an_earlier_boot_does_nothing(ends):
    assert ends.ask("reset", boot="a")[0]["re"] == "reset"
    assert ends.calls == []
    ends.ask("reset", boot="b")
    assert len(ends.calls) == 1


def test_an_unknown_field_is_ignored(ends):
    assert ends.ask("hello", colour="blue")[0]["protocol"] == 1


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"cmd": "levitate"}, "unknown-command"),
        ({"cmd": ["hello"]}, "unknown-command"),
        ({"cmd": "measure"}, "bad-argument"),
        ({"cmd": "measure", "token": True}, "bad-argument"),
        ({"cmd": "measure", "token": 1, "purpose": "é" * 17}, "bad-argument"),
        ({"cmd": "configure", "fringe_hz": float("nan")}, "bad-argument"),
        ({"cmd": "read", "boot": "b", "seq": 1, "ranges": [[-1, 4]]}, "bad-argument"),
        ({"cmd": "read", "boot": "b", "seq": 1, "ranges": [[0, 4]]}, "unknown-record"),
    ],
)
def test_a_wrong_request_gets_an_error_reply(ends, fields, code):
    ends.device.receive(Framer().frame({"id": 0} | fields))
    assert [reply["code"] for reply in ends.client.receive(ends.drain())] == [code]
    assert ends.calls == []


@pytest.mark.parametrize(
    "handler", [lambda _: 1 / 0, lambda _: {"long": "x" * 2000}, lambda _: {"odd": object()}]
)
def test_a_faulty_handler_gives_an_error_reply_and_the_device_goes_on(ends, handler):
    ends.handlers["status"] = handler
    assert ends.ask("status")[0]["code"] == "internal"
    assert ends.ask("hello")[0]["re"] == "hello"


def test_an_echo_is_taken_for_neither_a_request_nor_a_reply(ends):
    request = ends.client.request("hello", {})
    assert ends.client.receive(request) == []
    ends.device.receive(request)
    ends.device.receive(ends.drain())
    assert ends.device.next_frame() is None


def test_a_late_reply_does_not_answer_the_next_request(ends):
    ends.device.receive(ends.client.request("hello", {}))
    assert [reply["re"] for reply in ends.ask("next")] == ["next"]


def test_a_host_that_never_reads_cannot_fill_the_device(ends):
    for _ in range(1000):
        ends.device.receive(ends.client.request("hello", {}))
    assert len(ends.drain()) < 500


@pytest.mark.parametrize("error_rate", [1e-4, 1e-3])
def test_on_a_bad_line_no_record_is_lost_doubled_or_altered(ends, store, error_rate):
    chance = random.Random(3)
    bodies = [chance.randbytes(size) for size in (0, 1, 1024, 1025, *[40_000] * 8)]
    for body in bodies:
        store.add(body)

    def line(data):
        data, at = bytearray(data), 0
        while (at := at + 1 + int(chance.expovariate(error_rate))) <= len(data):
            byte = data[at - 1]
            data[at - 1 : at] = chance.choice([[], [byte, byte], [byte ^ 1 << chance.randrange(8)]])
        return data

    def insist(command, **arguments):
        while not (replies := ends.ask(command, line, **arguments)):
            pass
        return replies[-1]

    received = []
    while header := insist("next")["record"]:
        transfer = Transfer(header)
        while transfer.missing_bytes:
            for chunk in ends.ask("read", line, **transfer.arguments()):
                transfer.add(chunk)
        assert transfer.intact
        received.append(transfer.body)
        insist("ack", boot=header["boot"], seq=header["seq"])
    assert received == bodies
    assert ends.client.damaged_frames > 2e5 * error_rate


def test_a_chunk_that_does_not_fit_the_record_is_left_out():
    transfer = Transfer({"boot": "b", "seq": 1, "size": 4, "crc": 0})
    chunks = [(2, b"abc"), (-1, b"a"), (0, "text"), (None, b"a"), (0, b"")]
    assert not any(transfer.add({"at": at, "data": data}) for at, data in chunks)
    assert transfer.arguments()["ranges"] == [[0, 4]]


def test_the_largest_read_fits_a_request():
    most = messages.MAX_COUNT
    arguments = {"boot": "x" * 32, "seq": most, "ranges": [[most, most]] * messages.MAX_RANGES}
    assert len(Client(most - 1).request("read", arguments)) < 390


def test_on_micropython_no_request_raises_or_leaks(vectors, micropython):
    chance = random.Random(4)
    oddities = [None, True, -1, 2**64 - 1, 1e308, "", "é" * 40, b"x", [], [[1]], {"a": 1}]
    requests = [entry["message"] for entry in vectors["conversation"] if "cmd" in entry["message"]]
    streams = [chance.randbytes(500) for _ in range(300)]
    for request in requests:
        for key in request:
            streams += [bytes(Framer().frame(request | {key: odd})) for odd in oddities]
    streams.append(bytes(Framer().frame_encoded(cbor.encode([{}] * 381))))
    script = """
import gc
from opftir_protocol.device import Device
device = Device("b", lambda: 0, {"hello": dict, "clock": dict, "measure": dict}, None)
gc.collect()
held, replies = gc.mem_alloc(), 0
for data in given:
    device.receive(data)
    while device.next_frame():
        replies += 1
gc.collect()
print(replies, gc.mem_alloc() - held)
"""
    replies, grown_bytes = map(int, micropython(script, streams)[0].split())
    assert replies == len(oddities) * sum(len(request) - 1 for request in requests)  # All but id.
    assert grown_bytes < 20_000
