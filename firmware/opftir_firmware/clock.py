"""Time since boot, from ticks that wrap."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from opftir_firmware.board import Board


class Clock:
    """Must be read at least once in each wrap of the ticks, which takes 12 days."""

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._ticks: int = board.ticks_ms()
        self._uptime_ms = 0
        self.boot_unix_ms: int | None = None

    def now(self) -> int:
        ticks: int = self._board.ticks_ms()
        self._uptime_ms += (ticks - self._ticks) & 0x3FFFFFFF
        self._ticks = ticks
        return self._uptime_ms
