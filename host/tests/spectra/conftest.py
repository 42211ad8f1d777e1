"""An instrument made from the definition of an interferogram, to test the transform against."""

import numpy as np
import pytest

RATE_CM1 = 15798.0
SIZE = 2**16
AXIS = np.arange(SIZE // 2 + 1) * RATE_CM1 / SIZE


class Bench:
    axis = AXIS

    def light(self, edge_cm1=700.0, lines=40, depth=0.5):
        """A source seen by a detector with a cut-off, through narrow lines and an opaque band."""
        rng = np.random.default_rng(0)
        absorbance = sum(
            depth * rng.random() / (1 + ((AXIS - centre) / 0.5) ** 2)
            for centre in rng.uniform(900, 1250, lines)
        )
        absorbance += 8 * np.exp(-(((AXIS - 1600) / 120) ** 6))
        response = np.exp(-(((AXIS - 1200) / 2200) ** 2)) * (1 + np.tanh((AXIS - edge_cm1) / 20))
        return 3e6 * response * 10.0**-absorbance

    def scan(self, light=None, before=512, after=4000, offset=0.3, bend=0.3, noise=0.0, seed=0):
        """Samples about a burst that lies `offset` past one, with dispersion `bend`."""
        light = self.light() if light is None else light
        phase = 2 * np.pi * offset * AXIS / RATE_CM1 + bend * (AXIS / 4000) ** 2
        samples = np.roll(np.fft.irfft(light * np.exp(-1j * phase)), before)[: before + after + 1]
        return samples + np.random.default_rng(seed).normal(0, noise, samples.size)

    def seen(self, light, resolution_cm1, axis):
        """What a flawless instrument with a triangular window would report."""
        path_cm = np.abs(np.fft.fftfreq(SIZE, 1 / SIZE)) / RATE_CM1
        weights = np.clip(1 - path_cm * resolution_cm1, 0, None)
        return np.interp(axis, AXIS, np.fft.rfft(np.fft.irfft(light) * weights).real)


@pytest.fixture(scope="session")
def bench():
    return Bench()
