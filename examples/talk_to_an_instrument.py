"""Measure once and quantify: python talk_to_an_instrument.py PORT method.toml"""

import sys

import opftir

port, method_file = sys.argv[1:]
try:
    series = opftir.Series(opftir.load_method(method_file))
    with opftir.Instrument(port) as instrument:
        instrument.configure(resolution_cm1=2)
        record = instrument.measure(scans=8)
    result = series.analyze(record.interferogram())
except opftir.OpftirError as error:
    sys.exit(f"error: {error}")

print(f"{record.accepted} scans from {record.serial}")
for amount in result.amounts:
    print(amount.gas, amount.ppm_m, amount.sigma_ppm_m, *amount.flags)
