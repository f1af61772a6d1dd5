import subprocess
import sys

import pytest

# The one free page that is left lies 8 GB from all other free memory.
FRAGMENTED = r"""
import mmap
from marl_torch.engines.compiled.lowering import machine

text = "define double @run(double %x) {\n %y = fmul double %x, 1.2345\n ret double %y\n}"
machine._library(text)
machine._library.cache_clear()
pages = [mmap.mmap(-1, 4096) for _ in range(40_000)]
wall = mmap.mmap(-1, 8 << 30, flags=mmap.MAP_PRIVATE, prot=0)
pages += [mmap.mmap(-1, 4096) for _ in range(2_000)]
pages[20_000].close()
function = machine.ctypes.CFUNCTYPE(*[machine.ctypes.c_double] * 2)(machine._library(text)["run"])
print(function(2.0))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it lays out Linux's address space")
def test_code_finds_its_constants_in_fragmented_memory():
    done = subprocess.run([sys.executable, "-c", FRAGMENTED], capture_output=True, text=True)
    assert done.stdout.strip() == "2.469", done.stderr
