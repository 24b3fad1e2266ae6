"""Print the AX.25 frames whose CRC is right, from a text file of BPSK's bits.

python examples/ax25.py bits.txt
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

FLAG = "01111110"


def crc(data: bytes) -> int:
    """CRC-16 of X.25."""
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0x8408 if register & 1 else 0)
    return register ^ 0xFFFF


def frames(levels: ArrayLike) -> Iterator[bytes]:
    """Undoes NRZI, and tries the bits with and without G3RUH's scrambler, 1 + x^12 + x^17."""
    line = np.real(levels) > 0
    plain = line[1:] == line[:-1]
    for bits in (plain, plain[17:] ^ plain[5:-12] ^ plain[:-17]):
        text = "".join("01"[int(bit)] for bit in bits)
        for stuffed in re.findall(f"(?={FLAG}([01]*?){FLAG})", text):
            body = stuffed.replace("111110", "11111")
            if len(body) >= 8 * 17 and len(body) % 8 == 0:
                data = int(body[::-1], 2).to_bytes(len(body) // 8, "little")
                if crc(data[:-2]) == int.from_bytes(data[-2:], "little"):
                    yield data[:-2]


def call_sign(field: bytes) -> str:
    return bytes(byte >> 1 for byte in field[:6]).decode().strip()


if __name__ == "__main__":
    found = list(frames([int(bit) for bit in re.findall("[01]", Path(sys.argv[1]).read_text())]))
    for frame in found:
        print(
            f"{call_sign(frame[7:])} to {call_sign(frame)}: {len(frame)} bytes, and the CRC passes"
        )
    if not found:
        sys.exit("No frame passes its CRC.")
