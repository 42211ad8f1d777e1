"""The `instrument` and `emulator` fixtures come from the opftir plug-in; these add to them."""

import pytest

PATIENCE_S = 200  # A board warms up in real time.


@pytest.fixture
def quick(instrument):
    """The instrument, set for short scans."""
    instrument.configure(
        resolution_cm1=16, samples_per_fringe=1, scans=4, fringe_hz=20_000, gain=None
    )
    return instrument


@pytest.fixture
def warm(quick):
    """The instrument after one record: warm, with its burst found and its gain chosen."""
    assert quick.measure().flags == ()
    return quick


@pytest.fixture
def collect(instrument):
    """Receive and acknowledge so many records or, with no number, all that wait."""

    def records(count=None):
        got = []
        while len(got) != count and (record := instrument.receive(PATIENCE_S if count else 0)):
            instrument.acknowledge(record)
            got.append(record)
        assert count in (None, len(got))
        return got

    return records
