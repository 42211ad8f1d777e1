"""When the next scheduled record is due."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from opftir_firmware.clock import Clock


class Timetable:
    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self._last_ms: int | None = None
        self._haste_s = 0.0
        self._haste_until_ms = 0

    def hasten(self, interval_s: float, for_s: float) -> None:
        self._haste_s = interval_s
        self._haste_until_ms = self._clock.now() + int(for_s * 1000)

    def interval_s(self, scheduled_s: float | None, battery_level: int) -> float | None:
        """A gas alarm outranks a low battery, until the battery stops everything."""
        if scheduled_s is not None and battery_level:
            scheduled_s = max(scheduled_s, 120) * (1 << battery_level)  # Long enough to switch off.
        if self._clock.now() >= self._haste_until_ms:
            return scheduled_s
        return self._haste_s if scheduled_s is None else min(self._haste_s, scheduled_s)

    def due_in_ms(self, interval_s: float | None) -> int | None:
        if interval_s is None:
            self._last_ms = None
            return None
        if self._last_ms is None:
            return 0
        return max(0, self._last_ms + int(interval_s * 1000) - self._clock.now())

    def begin(self, interval_s: float) -> None:
        """Small delays do not add up; after a long one, missed records are not made up for."""
        now, interval_ms = self._clock.now(), int(interval_s * 1000)
        if self._last_ms is not None and now - self._last_ms < interval_ms * 3 // 2:
            now = min(now, self._last_ms + interval_ms)
        self._last_ms = now
