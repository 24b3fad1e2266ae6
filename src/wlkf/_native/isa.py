"""The choice of instruction set."""

import os

from .._core import INSTRUCTION_SETS


def widest_instruction_set() -> str:
    """The best that the processor has, unless the environment variable WLKF_ISA names one."""
    wanted = os.environ.get("WLKF_ISA", "").strip().lower() or INSTRUCTION_SETS[0]
    if wanted not in INSTRUCTION_SETS:
        raise ValueError(
            f"WLKF_ISA is {wanted!r}, but this machine has {', '.join(INSTRUCTION_SETS)}"
        )
    return wanted
