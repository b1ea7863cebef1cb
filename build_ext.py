"""Compiles csrc/ into the extension module behind bms_sim.engine."""

import re
import sys
from pathlib import Path

from cffi import FFI

CSRC = Path("csrc")
# A fused multiply-add rounds differently, which would break bit parity with firmware.
GNU_FLAGS = ["-std=c99", "-O2", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]


def declarations(header: str) -> str:
    """Return the parts of a header that are marked as shared with Python."""
    text = next(CSRC.rglob(header)).read_text(encoding="utf-8")
    return "\n".join(re.findall(r"/\* python: begin \*/(.*?)/\* python: end \*/", text, re.DOTALL))


ffibuilder = FFI()
ffibuilder.cdef("".join(map(declarations, ["bms.h", "bms_state.h", "kernels.h", "lanes.h", "host.h"])))
ffibuilder.set_source(
    "bms_sim.engine._native",
    '#include "host/host.h"',
    sources=sorted(str(path) for path in CSRC.glob("host/*.c")),
    depends=sorted(str(path) for path in CSRC.rglob("*.[ch]")),
    include_dirs=sorted({str(path.parent) for path in CSRC.rglob("*.[ch]")}),
    extra_compile_args=["/fp:strict"] if sys.platform == "win32" else GNU_FLAGS,
)
