"""The service's hold on the controller: finding it, setting it up, and hearing what befell it."""

import logging
from dataclasses import asdict
from typing import Any

from opftir.errors import OpftirError
from opftir.node.archive import Archive
from opftir.node.clock import EARLIEST_S, Clock, StepDetector
from opftir.node.entries import Event
from opftir.node.health import BATTERY_LOW, set_health, tell
from opftir.node.instrument import Instrument, Status, find_port
from opftir.node.intake import archived
from opftir.node.link import LinkError, RefusedError
from opftir.node.record import DamagedRecordError, Record
from opftir.node.settings import FILE_NAME, NodeSettings
from opftir.node.weather import WeatherSource

log = logging.getLogger(__name__)

STATUS_EVERY_S = 60
SET_CLOCK_EVERY_S = 3600  # A Pico's crystal drifts by about a tenth of a second in that time.
BATTERY_RECOVERY = 1.02


class Controller:
    """Any method may raise LinkError: call `close`, and the next one opens the port again."""

    def __init__(self, archive: Archive, settings: NodeSettings, clock: Clock) -> None:
        self._archive, self._settings, self._clock = archive, settings, clock
        self._weather = WeatherSource(settings.weather)
        self._steps = StepDetector(clock)
        self._instrument: Instrument | None = None
        self._ready_boot: str | None = None
        self._status_at_s = self._clock_set_at_s = self._stepped_at_s = -float("inf")
        self._hasty = False
        self.status: Status | None = None  # None while the link is down.
        self.stored = 0

    @property
    def interval_s(self) -> float:
        """The interval in force, which a low battery lengthens."""
        return float((self.status and self.status.fields.get("interval_s")) or 0)

    def close(self) -> None:
        if self._instrument is not None:
            self._instrument.close()
        self._instrument = self._ready_boot = self.status = None

    def fetch(self, wait_s: float) -> None:
        """Move the next record, if one comes, into the archive."""
        instrument, damage = self.attend(), ""
        try:
            record = instrument.receive(wait_s)
        except DamagedRecordError as error:
            record, damage = error.record, "it was damaged in the controller's memory"
        if record is not None:
            self._store(record, damage)  # Before the ack: the controller then frees its only copy.
            instrument.acknowledge(record)
            self._status_at_s = -float("inf")

    def attend(self) -> Instrument:
        """Keep the controller connected, set up and on time."""
        if self._instrument is None:
            self._instrument = self._open()
        instrument, now_s = self._instrument, self._clock.steady_s()
        self._notice_clock_step()
        if (boot := instrument.hello.boot) != self._ready_boot:
            self._set_up(instrument)
            self._ready_boot = boot
        if now_s - self._clock_set_at_s > SET_CLOCK_EVERY_S:
            self._set_clock(instrument)
        if now_s - self._status_at_s > STATUS_EVERY_S:
            self.status = instrument.status()
            self._count_dropped(instrument.hello.serial, self.status)
            self._watch_battery(self.status)
            self._status_at_s = now_s
        return instrument

    def hasten(self, wanted: bool) -> None:
        """The controller lets it lapse, so that a host that dies cannot flatten the battery."""
        schedule = self._settings.schedule
        if (wanted or self._hasty) and schedule.alarm_interval_s < schedule.interval_s:
            for_s = max(3 * schedule.interval_s, 600) if wanted else 0
            self.attend().hasten(schedule.alarm_interval_s, for_s)
        self._hasty = wanted

    def restart(self) -> None:
        """The last resort for a controller that answers, holds nothing, yet makes no records."""
        status = self.attend().status()
        if not status.waiting and status.state != "stopped":
            self._event("controller", f"resetting the controller, which is still {status.state}")
            self.attend().reset()

    def _open(self) -> Instrument:
        wanted = self._settings.controller
        serial = wanted.serial or self._archive.state("controller", {}).get("serial")
        try:
            return self._open_port(wanted.port or find_port(wanted.serial))
        except LinkError as error:
            try:  # After a glitch on USB, the same board returns under another name.
                if serial and (port := find_port(serial)) != wanted.port:
                    return self._open_port(port)
            except LinkError:
                pass
            raise error

    def _open_port(self, port: str) -> Instrument:
        wanted = self._settings.controller
        instrument = Instrument(port, wanted.baud, clock=self._clock.wall_s)
        if wanted.serial and instrument.hello.serial.lower() != wanted.serial.lower():
            instrument.close()
            raise LinkError(
                f"{port}: has the board {instrument.hello.serial}, not {wanted.serial}; "
                f"check the port, or change the serial number in {FILE_NAME}"
            )
        return instrument

    def _set_up(self, instrument: Instrument) -> None:
        hello = instrument.hello
        self._set_clock(instrument)
        scanning, schedule = _given(self._settings.scanning), _given(self._settings.schedule)
        gain = scanning.pop("gain")
        del schedule["alarm_interval_s"]
        try:
            instrument.configure(**scanning, gain=None if gain == "auto" else gain)
            instrument.schedule(**schedule)
        except RefusedError as error:
            if error.code not in ("out-of-range", "bad-argument"):
                raise
            path = self._archive.database.path.parent / FILE_NAME
            raise OpftirError(f"{path}: {error}") from error
        self._status_at_s = -float("inf")
        known = self._archive.state("controller", {})
        board = f"controller {hello.serial} ({hello.board}, firmware {hello.firmware})"
        if known.get("boot") == hello.boot:
            log.info("%s: connected to %s", instrument.port, board)
            return
        same = known.get("serial") == hello.serial
        news = f"has restarted ({hello.reset_cause})" if same else "is new to this node"
        with self._archive.transaction():
            self._archive.set_state("controller", {"serial": hello.serial, "boot": hello.boot})
            self._event("controller", f"{board} {news}")

    def _set_clock(self, instrument: Instrument) -> None:
        if self._clock.wall_s() >= EARLIEST_S:  # Else the controller may well know better.
            instrument.set_clock()
        self._clock_set_at_s = self._clock.steady_s()

    def _notice_clock_step(self) -> None:
        if step_s := self._steps.step_s():
            self._stepped_at_s, self._clock_set_at_s = self._clock.steady_s(), -float("inf")
            last = self._archive.entry(self._settings.name)
            kept = f"; records up to {last.number} keep their times" if last else ""
            self._event("clock", f"this computer's clock jumped by {step_s:+.0f} s{kept}")

    def _store(self, record: Record, damage: str) -> None:
        self._notice_clock_step()
        began_s = self._clock.steady_s() - (record.age_s or 0)
        restamp = began_s < self._stepped_at_s
        entry, raw = archived(record, self._clock.wall_s(), self._weather, restamp, damage)
        self.stored += self._archive.add_record(entry, raw) is not None

    def _count_dropped(self, serial: str, status: Status) -> None:
        known = self._archive.state(f"dropped {serial}", {})
        if dict(status.dropped) == known:
            return
        with self._archive.transaction():
            self._archive.set_state(f"dropped {serial}", dict(status.dropped))
            for cause, total in status.dropped.items():
                before = known.get(cause, 0)
                if count := total - before if total >= before else total:  # Less: it was wiped.
                    self._event(
                        "dropped", f"the controller dropped {count} records ({cause})", count
                    )

    def _watch_battery(self, status: Status) -> None:
        volts, low_v = status.housekeeping.get("battery_v"), status.schedule.get("low_v")
        if volts is None or low_v is None or volts > low_v * BATTERY_RECOVERY:
            set_health(self._archive, self._clock.now(), BATTERY_LOW, None)
        elif volts < low_v:
            problem = f"the battery is at {volts:.2f} V, under {low_v:.2f} V; charge it"
            set_health(self._archive, self._clock.now(), BATTERY_LOW, problem)

    def _event(self, kind: str, text: str, count: int | None = None) -> None:
        tell(self._archive, Event(self._clock.now(), kind, text, count))


def _given(table: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(table).items() if value is not None}
