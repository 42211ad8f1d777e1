"""The emulated instrument's power figures, warm-up and battery."""

import math

import numpy as np

from opftir_emulator.scene import Scene

LOADS_W = {
    "source": 6.0,
    "laser": 4.0,
    "cooler": 3.5,
    "mirror": 0.5,
    "awake": 0.15,  # The controller draws one of these two.
    "asleep": 0.01,
}
WARM_UP_S = {"source": 30.0, "laser": 10.0, "cooler": 60.0}  # To within 1% of the final value.
COOL_DOWN_S = {"source": 60.0, "laser": 10.0, "cooler": 300.0}
BENCH_SUPPLY_V = 12.8
# A 12 V lead-acid battery at rest: charge, and volts.
CHARGE_CURVE = ((0.0, 0.05, 0.2, 0.5, 1.0), (10.5, 11.3, 11.8, 12.2, 12.8))
INTERNAL_OHMS = 0.03
RECONNECT_CHARGE = 0.01  # A flat battery's protection lets go here.
CHARGER_STEP_S = 60.0


def settle(level: float, rail: str, on: bool, seconds: float) -> float:
    """How warmed up a part is, 0 to 1, after that long with its rail on or off."""
    remaining = 0.01 ** (seconds / (WARM_UP_S if on else COOL_DOWN_S)[rail])
    return float(on + (level - on) * remaining)


class Supply:
    """The scene's battery and charger, or a bench supply that never runs down."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.charge = scene.battery.charge if scene.battery else 1.0
        self.flat = self.charge <= 0
        self.used_j = 0.0

    def draw(self, load_w: float, start_s: float, end_s: float) -> None:
        battery = self._scene.battery
        if battery is None:
            self.used_j += load_w * (end_s - start_s)
            return
        capacity_j = battery.capacity_wh * 3600
        steps = max(1, math.ceil((end_s - start_s) / CHARGER_STEP_S))
        step_s = (end_s - start_s) / steps
        for step in range(steps):
            charger_w = self._scene.value(battery.charger_w, start_s + (step + 0.5) * step_s)
            stored_j = self.charge * capacity_j + charger_w * step_s
            drawn_j = 0.0 if self.flat else min(load_w * step_s, stored_j)
            self.used_j += drawn_j
            self.charge = min(1.0, (stored_j - drawn_j) / capacity_j)
            self.flat = self.charge <= (RECONNECT_CHARGE if self.flat else 0)

    def volts(self, load_w: float) -> float:
        if self._scene.battery is None:
            return BENCH_SUPPLY_V
        at_rest = float(np.interp(self.charge, *CHARGE_CURVE))
        return at_rest - INTERNAL_OHMS * load_w / at_rest
