"""The terrain profile of the Longley-Rice irregular terrain model (ITM)."""

from terrain_io.arrays import Floats


def encode_pfl(step_m: float, heights_m: Floats) -> str:
    """One line: the number of steps, the step, then the heights from the transmitter on."""
    heights = (f"{height_m:.2f}" for height_m in heights_m.tolist())
    return ",".join([str(len(heights_m) - 1), f"{step_m:.6f}", *heights]) + "\n"
