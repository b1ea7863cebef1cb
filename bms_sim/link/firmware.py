"""Builds the firmware of hil/."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..errors import InputError
from .sources import HIL, INCLUDE_FLAGS, KERNEL_SOURCES

INSTALL = (
    "On Debian or Ubuntu: sudo apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
)
FLAGS = ["-std=c99", "-Os", "-ffp-contract=off", "-ffunction-sections", *INCLUDE_FLAGS, f"-I{HIL}"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
BARE = ["-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections", "-T", str(HIL / "boards/stm32f4/link.ld")]
# The compiler, its flags, and the linker's.
BOARDS = {"stm32f4": ("arm-none-eabi-gcc", CORTEX_M4, BARE), "posix": ("cc", [], [])}


def need_tools(*tools: str) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise InputError(f"cannot find {' or '.join(missing)}. {INSTALL}")


def call(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{command[0]} failed:\n{done.stderr[-1500:]}\nA tool may be missing. {INSTALL}")


def build_firmware(board: str, folder: Path, more_flags: Sequence[str] = ()) -> Path:
    """Returns the image, which is in `folder` with its object files."""
    if board not in BOARDS:
        raise InputError(f'there is no board "{board}". Choose from {", ".join(BOARDS)}.')
    compiler, flags, link_flags = BOARDS[board]
    need_tools(compiler)

    def compile_one(source: Path) -> Path:
        call(compiler, *FLAGS, *flags, *more_flags, "-c", source, "-o", folder / f"{source.stem}.o")
        return folder / f"{source.stem}.o"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(
            pool.map(
                compile_one, sorted([*KERNEL_SOURCES, *HIL.glob("*.c"), *HIL.glob(f"boards/{board}/*.c")])
            )
        )
    call(compiler, *flags, *link_flags, *objects, "-o", folder / "firmware.elf")
    return folder / "firmware.elf"
