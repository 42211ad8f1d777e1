"""Fixtures for pytest. Every run of pytest loads this, so it imports the rest late."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from opftir_emulator.broker import Broker


@pytest.fixture
def broker() -> Iterator[Broker]:
    """An MQTT broker on loopback: `.url`, `.port`, `.stop()`, `.start()`."""
    from opftir_emulator.broker import Broker

    with Broker() as running:
        yield running
