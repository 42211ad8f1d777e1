"""Judges the signal in each scan before it is added, against a running reference."""

from micropython import const

from opftir_firmware import kernels
from opftir_firmware.burst import CLIPPED

_PATIENCE = const(6)  # So many bad scans in a row are a change in the light, not a bird.
_CAUSES = ("flash", "flash", "noise")


class Gate:
    """For scans of one length and gain.

    Its three figures are the dark band's peak in the wings, the same around the burst (where some
    light leaks through the filter), and the noise index: high-passed noise over burst height.
    """

    def __init__(self, count: int, burst: int, stride: int) -> None:
        self._count = count
        self._burst = burst
        self._block = 128 // stride  # 32 fringes: passes about 50 to 350 cm-1.
        self._quarter = count // 4
        # The index of a short scan scatters more than the published 1.3 allows for.
        self._limits = (3.0, 3.0, max(1.3, 1 + 7 / self._quarter**0.5))
        self._reference = [0.0, 0.0, 0.0]
        self._figures = (0.0, 0.0, 0.0)
        self._strikes = 0
        self._wary = True  # There is no reference yet, and none has been given up.
        self.noise = 0.0
        self.height = 0
        self.clipped = False

    def begin(self) -> None:
        """Start a record. The return signal may have changed since the last, so the index does."""
        self._reference[2] = 0.0
        self._strikes = 0

    def survey(self, scan: memoryview, lit: bool) -> None:
        count, burst, block = self._count, self._burst, self._block
        self.height = kernels.reach(scan, burst - block, burst + block)
        self.clipped = kernels.reach(scan, 0, count) >= CLIPPED
        starts = range(count - 4 - self._quarter, count - 4, 2048)
        hiss = sum(kernels.hiss(scan, first, min(first + 2048, count - 4)) for first in starts)
        self.noise = hiss / (6.7 * self._quarter) + 0.5  # In ADC counts RMS, if it is white.
        wings = max(
            kernels.dark_peak(scan, 0, burst - 3 * block, block),
            kernels.dark_peak(scan, burst + 3 * block, count, block),
            kernels.dark_peak(scan, count - 3 * block, count, block),
        )
        core = kernels.dark_peak(scan, burst - 6 * block, burst + 6 * block, block)
        # The added terms keep a figure that is small by chance from becoming the reference.
        self._figures = (
            wings / (block * block) + self.noise / 2,
            core / (block * block) + self.noise / 2 + self.height / 200,
            self.noise / (self.height + 1) if lit else self.noise,
        )

    def fault(self) -> str | None:
        """What is wrong with the surveyed scan: "clipped", "flash", "noise" or nothing."""
        if self.height >= CLIPPED:
            return "clipped"
        if self._wary and self.flickers():
            return "flash"
        for index, known in enumerate(self._reference):
            figure = self._figures[index]
            just_noise = index < 2 and figure < 2.5 * self.noise  # Which fills the dark band too.
            if known and figure > known * self._limits[index] and not just_noise:
                return _CAUSES[index]
        return "clipped" if self.clipped else None

    def flickers(self) -> bool:
        """Whether the dark band holds far more than light leaks into it, whatever the reference."""
        return self._figures[0] > 4 * self.noise + self.height / 64

    def strike(self) -> bool:
        """Count a scan refused for flash or noise. True if the reference is given up."""
        self._strikes += 1
        if self._strikes < _PATIENCE:
            return False
        self._reference = [0.0, 0.0, 0.0]
        self._strikes, self._wary = 0, False
        return True

    def accept(self, young: bool) -> str | None:
        """Learn from a good scan. Returns what it shows to be wrong with a `young` reference."""
        self._strikes, self._wary = 0, False
        spoilt = None
        for index, figure in enumerate(self._figures):
            known = self._reference[index]
            if young and known > figure * self._limits[index]:
                spoilt = spoilt or _CAUSES[index]
                known = 0.0
            self._reference[index] = known + (figure - known) / 4 if known else figure
        return spoilt
