"""The COBS encoder as machine code: every byte of every record passes through it."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:

    def ptr8(buffer: object) -> bytearray: ...


@micropython.viper
def encode_into(data: object, size: int, into: object) -> int:
    source = ptr8(data)
    target = ptr8(into)
    code_at = 0
    end = 1
    index = 0
    while index < size:
        byte = source[index]
        index += 1
        if byte:
            target[end] = byte
            end += 1
            if end - code_at < 255:
                continue
        target[code_at] = end - code_at
        code_at = end
        end += 1
    target[code_at] = end - code_at
    return end
