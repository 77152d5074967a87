from v2ihil.core.arrays import ComplexArray, IntArray

def hybrid_fit(
    targets: ComplexArray,
    rf_chains: int,
    phase_bits: int,
    sub_connected: bool = False,
    omp: bool = False,
) -> tuple[IntArray, ComplexArray]:
    """Phase codes (Q, N, M) and digital weights (Q, N) whose F v is nearest each target (Q, M)."""
