import numpy as np
import pytest

from opftir.gases.built_in import MODELS
from opftir.gases.library import find_reference
from opftir.gases.models.asymmetric_top import rotor_levels
from opftir.gases.models.line_gases import WATER, WATER_BEND
from opftir.gases.models.symmetric_top import coupling
from opftir.gases.reference import STANDARD_AIR, Air, Grid
from opftir.gases.view import instrument_view


@pytest.mark.parametrize("name", MODELS)
def test_every_gas_absorbs_and_says_that_it_is_modelled(name):
    reference = find_reference(name)
    values = reference.computed(Grid.spanning(600, 5000, 0.25), STANDARD_AIR)
    assert reference.modelled
    assert reference.covers(600, 5000)
    assert 1e-4 < values.max() < 0.03
    assert values.min() > -1e-3 * values.max()


@pytest.mark.parametrize(
    ("state", "j", "ka", "kc", "measured_cm1"),
    [
        (WATER, 1, 0, 1, 23.794),
        (WATER, 1, 1, 1, 37.137),
        (WATER, 1, 1, 0, 42.372),
        (WATER, 5, 5, 0, 742.076),
        (WATER, 10, 0, 10, 1114.532),
        (WATER_BEND, 5, 5, 0, 2406.14),
    ],
)
def test_waters_levels_are_where_they_were_measured(state, j, ka, kc, measured_cm1):
    levels = rotor_levels(state, j)
    [energy] = levels.energy_cm1[(levels.ka == ka) & (levels.kc == kc)]
    assert energy == pytest.approx(measured_cm1, abs=0.1)


@pytest.mark.parametrize("dk", [-1, 0, 1])
@pytest.mark.parametrize("j", [0, 1, 7])
def test_honl_london_factors_obey_their_sum_rule(j, dk):
    k = np.arange(-j, j + 1.0)
    assert sum(coupling(j, k, dj, dk) ** 2 for dj in (-1, 0, 1)) == pytest.approx(2 * j + 1)


@pytest.mark.parametrize(
    ("low", "high", "line", "within"), [(1005, 1025, 1014.475, 0.003), (2650, 2780, 2720, 3)]
)
def test_water_has_the_lines_that_check_an_axis(low, high, line, within):
    grid = Grid.spanning(low, high, 0.005)
    values = find_reference("water").computed(grid, STANDARD_AIR)
    assert grid.wavenumber_cm1[values.argmax()] == pytest.approx(line, abs=within)


@pytest.mark.parametrize("span", [(1415, 1815), (2330, 2370), (3547, 3900)])
def test_200_m_of_ordinary_air_is_opaque_in_the_opaque_bands(span):
    grid, air = Grid.spanning(*span, 0.02), Air(293, 1013, 0.01)
    ppm = {"water": 1e4, "carbon-dioxide": 420}
    depth = sum(
        200 * amount * find_reference(gas).computed(grid, air) for gas, amount in ppm.items()
    )
    assert np.median(10**-depth) < 1e-3


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("water", 700, 1300),
        ("water", 1300, 2000),
        ("carbon-dioxide", 900, 1110),
        ("ammonia", 800, 1150),
        ("methanol", 975, 1080),
        ("ethylene", 850, 1060),
        ("chloroform", 740, 800),
        ("sulfur-hexafluoride", 920, 970),
        ("methane", 2880, 3150),
        ("nitrous-oxide", 2150, 2270),
        ("carbon-monoxide", 2030, 2250),
    ],
)
def test_a_model_resembles_the_real_gas(data, name, low, high):
    [path] = (data / "references").glob(f"{name}.*")
    views = (
        instrument_view(find_reference(name, p), 1.0, span_cm1=(low, high)) for p in (path, None)
    )
    real, model = (values for _, values in views)
    assert np.corrcoef(real, model)[0, 1] > 0.9
    assert model.sum() == pytest.approx(real.sum(), rel=0.25)
