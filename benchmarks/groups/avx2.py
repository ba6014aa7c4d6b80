"""Derivatives and daily series in code for AVX2, which has 16 registers of 4 lanes where AVX-512 has 32 of 8.

On a processor with AVX-512, both compilers are told that it has none. heyoka has no such switch, and takes no part.
"""

import os
import sys

import llvmlite.binding as llvm

from sweep.backend.simd.machine import host

from .. import report

_WIDER_THAN_AVX2 = ("avx512", "avx10", "evex")  # how LLVM's names for those features begin
_AVX2_LANES = 4


def hide_avx512() -> None:
    """Makes `simd` and XLA compile for AVX2 in this process, and XLA in the peers' processes too."""
    if "jax" in sys.modules:
        raise RuntimeError("XLA reads its flags only once, and may have done so already.")
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_max_isa=AVX2".strip()

    features = llvm.get_host_cpu_features()
    for name in features:
        if name.startswith(_WIDER_THAN_AVX2):
            features[name] = False
    llvm.get_host_cpu_features = lambda: features
    host.cache_clear()
    if host().register_lanes != _AVX2_LANES:
        raise RuntimeError(f"The kernels would still be compiled for {host()}.")


def run() -> None:
    if "+avx2" not in host().features.split(","):
        report.remark("in AVX2 code", "this processor cannot run it")
        return
    hide_avx512()

    from . import derivatives, series  # only now, since importing diffrax starts XLA

    derivatives.against_plain_sweep("in AVX2 code: standard sweep with derivatives to 4 parameters")
    series.against_one_stream("in AVX2 code: daily series of I")
