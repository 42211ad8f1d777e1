"""MicroPython's `rp2.asm_pio` on CPython, for the instructions that the board uses.

Encodings are from the RP2040 data sheet, section 3.4. The tests on a real image check that
MicroPython assembles the same words.
"""

import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

OPERANDS = {"pins": 0, "x": 1, "y": 2, "osr": 7}
CONDITIONS = {"not_x": 1, "x_dec": 2, "y_dec": 4, "x_not_y": 5, "pin": 6}
JMP, WAIT, IN, MOV, IRQ, SET = 0x0000, 0x2000, 0x4000, 0xA000, 0xC000, 0xE000


@dataclass(eq=False)
class Program:
    """An instruction's `.side()` and `[delay]` amend the last word, so both live here."""

    set_init: int | None = None
    sideset_init: int | None = None
    autopush: bool = False
    push_thresh: int = 32
    words: list[int] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    jumps: dict[int, str] = field(default_factory=dict)

    def emit(self, word: int, target: str | None = None) -> Self:
        if target:
            self.jumps[len(self.words)] = target
        self.words.append(word)
        return self

    def mark(self, label: str) -> None:
        self.labels[label] = len(self.words)

    def side(self, level: int) -> Self:
        self.words[-1] |= level << 12
        return self

    def __getitem__(self, delay: int) -> Self:
        if delay > (31 if self.sideset_init is None else 15):
            raise ValueError(f"a delay of {delay} does not fit the instruction")
        self.words[-1] |= delay << 8
        return self

    def placed_at(self, offset: int) -> list[int]:
        return [
            word + (offset + self.labels[self.jumps[index]] if index in self.jumps else 0)
            for index, word in enumerate(self.words)
        ]

    @property
    def wrap(self) -> tuple[int, int]:
        """The first and last instruction of the loop."""
        return self.labels.get("<target>", 0), self.labels.get("<wrap>", len(self.words)) - 1


def asm_pio(**options: Any) -> Callable[[types.FunctionType], Program]:
    def assemble(source: types.FunctionType) -> Program:
        program = Program(**options)
        types.FunctionType(source.__code__, _vocabulary(program), closure=source.__closure__)()
        return program

    return assemble


def _vocabulary(program: Program) -> dict[str, Any]:
    emit = program.emit

    def irq(flag: int) -> Program:
        return emit(IRQ | flag)

    return {
        **OPERANDS,
        **CONDITIONS,
        "invert": lambda source: source | 8,
        "rel": lambda flag: flag | 16,
        "label": program.mark,
        "wrap_target": lambda: program.mark("<target>"),
        "wrap": lambda: program.mark("<wrap>"),
        "jmp": lambda condition, label: emit(JMP | condition << 5, label),
        "wait": lambda level, on, index: emit(
            WAIT | level << 7 | (64 if on is irq else 32) | index
        ),
        "in_": lambda source, bits: emit(IN | source << 5 | bits % 32),
        "mov": lambda target, source: emit(MOV | target << 5 | source),
        "set": lambda target, value: emit(SET | target << 5 | value),
        "irq": irq,
    }
