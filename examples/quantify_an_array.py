"""Quantify samples that your own code acquired: python quantify_an_array.py samples.npy"""

import sys

import numpy as np

import opftir

samples = np.load(sys.argv[1])  # One scan, sampled on every fringe of a HeNe laser.

method = opftir.Method(
    gases=(opftir.Gas("ammonia", opftir.find_reference("ammonia"), regions_cm1=((920, 975),)),),
    interferents=tuple(
        opftir.Gas(name, opftir.find_reference(name)) for name in ("water", "carbon-dioxide")
    ),
    path=opftir.OpticalPath(length_m=100),
    optics=opftir.Optics(samples_per_fringe=1, resolution_cm1=1, detector_cutoff_cm1=580),
)
series = opftir.Series(method)  # Keep it: the first result is slow, and later ones are quick.
result = series.analyze(opftir.Interferogram((samples,)), opftir.Weather(293.15, 1013.25))

for amount in result.amounts:
    print(amount.gas, amount.ppm_m, amount.sigma_ppm_m, *amount.flags)
