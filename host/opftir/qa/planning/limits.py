"""The detection limits that the default fit will reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

from opftir.gases.names import plain_name
from opftir.gases.reference import Grid
from opftir.qa.planning.paths import SIGMAS
from opftir.qa.planning.scanning import GOOD_NOISE, Scanning
from opftir.qa.planning.site import Site
from opftir.quant.method import Gas, Method, OpticalPath, Span
from opftir.quant.prediction import expected_sigma
from opftir.quant.results import Weather

NEGLIGIBLE = 1e-4  # An absorbance too small for a gas to count as an interferent.


def detection_limits(
    method: Method, site: Site, scanning: Scanning, rated_noise: float = GOOD_NOISE
) -> dict[str, float]:
    """Each target's limit in ppm*m. The site gives the weather and each gas's amount."""
    optics = replace(
        method.optics, resolution_cm1=scanning.resolution_cm1, apodization=scanning.apodization
    )
    amounts_ppm_m = {
        gas.name: site.gases[plain_name(gas.name)].ppm * method.path.length_m
        for gas in method.absorbers
        if plain_name(gas.name) in site.gases
    }
    sigmas = expected_sigma(
        replace(method, optics=optics),
        scanning.noise(rated_noise) / math.sqrt(2),  # The shifting method needs only one beam.
        amounts_ppm_m,
        Weather(site.air.temperature_k, site.air.pressure_hpa),
    )
    return {gas: SIGMAS * sigma for gas, sigma in sigmas.items()}


def method_for(gas: Gas, site: Site, length_m: float) -> Method:
    """A method for one gas, with whatever else at the site absorbs in its regions."""
    interferents = tuple(
        Gas(name, present.reference)
        for name, present in site.gases.items()
        if name != gas.name
        and _deepest(Site({name: present}, site.air), gas.regions_cm1) * length_m > NEGLIGIBLE
    )
    return Method((gas,), interferents, OpticalPath(length_m))


def _deepest(site: Site, spans: Sequence[Span]) -> float:
    return max(float(site.absorbance_per_m(Grid.spanning(*span, 0.1)).max()) for span in spans)
