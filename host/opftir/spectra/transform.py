"""Interferogram to single beam."""

import dataclasses

import numpy as np

from opftir.spectra.filters import high_pass
from opftir.spectra.nonlinearity import fit_nonlinearity, linearize
from opftir.spectra.optics import combine, sampling_cm1
from opftir.spectra.types import HENE_CM1, Interferogram, Optics, Spectrum
from opftir.spectra.windows import window


def single_beam(record: Interferogram, optics: Optics | None = None) -> Spectrum:
    """Transform each scan direction with its own phase, then average."""
    optics = combine(optics or Optics(), record.optics)
    rate = sampling_cm1(optics)
    name = optics.apodization or "triangular"
    cutoff = (optics.detector_cutoff_cm1 or 0) / rate
    beams = []
    for scan in record.scans:
        burst = int(np.abs(scan - scan.mean()).argmax())
        k = optics.nonlinearity
        if k == "fit":
            k = fit_nonlinearity(scan, burst, cutoff)
        if k:
            scan = linearize(scan, k)
        scan = high_pass(scan, cutoff) if cutoff else scan - scan.mean()
        if burst > scan.size // 2:
            scan, burst = scan[::-1], scan.size - 1 - burst
        reach = rate / optics.resolution_cm1 if optics.resolution_cm1 else scan.size - 1 - burst
        size = (optics.zero_fill or 1) << (2 * int(reach) - 1).bit_length()
        short, long = min(burst, int(reach)), min(scan.size - 1 - burst, int(reach))
        x = np.arange(-short, long + 1)
        full = np.zeros(size)
        full[x] = scan[burst + x] * window(name, x / reach) * np.clip(1 + x / short, 0, 2)
        x = np.arange(-min(short, 512), min(short, 512) + 1)
        near = np.zeros(size)
        near[x] = scan[burst + x] * window("happ-genzel", x / x[-1])
        phase = np.fft.rfft(near)
        beams.append((np.fft.rfft(full) * phase.conj()).real / np.abs(phase))
    used = dataclasses.replace(
        optics,
        laser_cm1=optics.laser_cm1 or HENE_CM1,
        samples_per_fringe=optics.samples_per_fringe or 1.0,
        resolution_cm1=rate / reach,
        apodization=name,
    )
    axis = np.arange(size // 2 + 1) * (rate / size)
    return Spectrum(axis, np.mean(beams, axis=0), "single-beam", used, record.time)
