"""The PIO programs. The first three fill one block's 32 instructions exactly.

Moving forward, the laser channels go A up, B up, A down, B down: four counts a fringe.
"""

# ruff: noqa: F821
# mypy: disable-error-code="name-defined, no-untyped-def, call-overload"

import rp2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

START_FLAG = 4  # Flags 4 to 7 pass between state machines, and never reach the processor.
CONVERT_FLAG = 5
COUNT_BITS = 24
TICK_CYCLES = 32
CONVERSION_LOOP_CYCLES = 16


def edge_counter() -> "Any":
    """Counts the input pin's edges in Y, by the level of the jump pin. At Y = X, raises START.

    It waits rather than polls, so chatter on one channel cancels itself. PIO can only count down,
    so counting up inverts Y for two cycles; Y stays far from zero, so a reader can tell.
    """
    start = START_FLAG  # asm_pio hides the module's globals.

    @rp2.asm_pio(autopush=True, push_thresh=COUNT_BITS)
    def program():
        wrap_target()
        label("low")
        wait(1, pin, 0)
        jmp(pin, "down_on_rise")
        mov(y, invert(y))
        jmp(y_dec, "up_on_rise")
        label("up_on_rise")
        mov(y, invert(y))

        label("high")
        wait(0, pin, 0)
        jmp(pin, "up")
        jmp(y_dec, "compare")
        label("up")
        mov(y, invert(y))
        jmp(y_dec, "up_on_fall")
        label("up_on_fall")
        mov(y, invert(y))
        label("compare")
        jmp(x_not_y, "low")
        irq(start)
        wrap()

        label("down_on_rise")
        jmp(y_dec, "high")

    return program


def trigger(b_index: int, forward: bool) -> "Any":
    """From START on, raises CONVERT as A falls, once in OSR + 1 fringes; if X, also as it rises.

    Waiting for B between A's edges means that chatter on A cannot add a sample.
    """
    start, convert = START_FLAG, CONVERT_FLAG

    @rp2.asm_pio()
    def program():
        wait(1, irq, start)
        wrap_target()
        irq(convert)
        mov(y, osr)
        label("fringe")
        wait(0 if forward else 1, pin, b_index)
        wait(1, pin, 0)
        jmp(not_x, "high")
        irq(convert)
        label("high")
        wait(1 if forward else 0, pin, b_index)
        wait(0, pin, 0)
        jmp(y_dec, "fringe")
        wrap()

    return program


def converter() -> "Any":
    """On CONVERT, holds CNV high for Y + 1 loops, then clocks 16 bits in (AD7685, 3-wire mode)."""
    convert = CONVERT_FLAG

    @rp2.asm_pio(
        set_init=rp2.PIO.OUT_LOW, sideset_init=rp2.PIO.OUT_LOW, autopush=True, push_thresh=16
    )
    def program():
        wait(1, irq, convert).side(0)
        set(pins, 1).side(0)
        mov(x, y).side(0)
        label("converting")
        jmp(x_dec, "converting").side(0)[15]
        set(pins, 0).side(0)[7]
        set(x, 15).side(0)
        label("bit")
        in_(pins, 1).side(1)[2]
        # 9 cycles at 150 MHz cover the ADC's 35 ns, the pads and the input's two flip-flops.
        jmp(x_dec, "bit").side(0)[8]

    return program


def ticker() -> "Any":
    """Interrupts the processor every TICK_CYCLES; in 1.25, machine.Timer only schedules."""
    delay = TICK_CYCLES - 1

    @rp2.asm_pio()
    def program():
        irq(rel(0))[delay]

    return program
