import shutil
import socket

import pytest
from paho.mqtt import publish, subscribe

from opftir_emulator.broker import Broker


@pytest.mark.parametrize("kind", ["amqtt", "mosquitto"])
def test_a_broker_stops_and_comes_back_on_the_same_port(kind, lacking):
    if kind == "mosquitto" and not shutil.which(kind):
        lacking("mosquitto is not on PATH")
    with Broker(kind) as broker:
        address = {"hostname": broker.host, "port": broker.port}
        broker.stop()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((broker.host, broker.port))
        broker.start()
        publish.single("topic", b"hello", qos=1, retain=True, **address)
        assert subscribe.simple("topic", qos=1, **address).payload == b"hello"
