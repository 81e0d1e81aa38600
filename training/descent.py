"""The training loop that the line network and the number reader share."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

_MOMENTUM = 0.92
_WEIGHT_DECAY = 0.03
_SETTLING_SHARE = 0.15  # Batch statistics are frozen for this last share of the steps.
_REPORT_STEPS = 1000  # The losses are logged, and a checkpoint is saved, this often.

log = logging.getLogger(__name__)


def half_precision() -> torch.autocast:
    """Convolve in bfloat16 if the processor can, which is twice as fast."""
    return torch.autocast("cpu", enabled=torch.cpu.get_capabilities().get("avx512_bf16", False))


def descend(
    network: nn.Module, losses: Callable[[int], Tensor], steps: int, rate: float, checkpoint: Path
) -> None:
    """Minimise the sum of `losses(step)`. The learning rate warms up, holds, and decays to zero.

    Updates to the wide kernels are orthogonalised, as in the Muon optimiser. The rest are AdamW's.
    """
    network.to(memory_format=torch.channels_last)
    kernels = [each for each in network.parameters() if each.ndim == 4 and each.shape[2:] != (1, 1)]
    other_parameters = [
        each for each in network.parameters() if all(each is not other for other in kernels)
    ]
    adam = torch.optim.AdamW(other_parameters, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY)
    velocities = [torch.zeros_like(kernel) for kernel in kernels]
    recent_losses = []
    for step in range(steps):
        step_rate = rate * min((step + 1) / 60, 1, (steps - step) / (0.8 * steps))
        # A batch of a few styles is normalised unlike a sheet, so the last steps mend the gap.
        network.train(step < (1 - _SETTLING_SHARE) * steps)
        parts = losses(step)
        network.zero_grad()
        parts.sum().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        adam.param_groups[0]["lr"] = step_rate / 4
        adam.step()
        with torch.no_grad():
            for kernel, velocity in zip(kernels, velocities, strict=True):
                velocity.mul_(_MOMENTUM).add_(kernel.grad)
                update = _orthogonalise((kernel.grad + _MOMENTUM * velocity).flatten(1))
                kernel.mul_(1 - step_rate * _WEIGHT_DECAY).sub_(
                    step_rate * update.reshape(kernel.shape)
                )
        recent_losses.append(parts.detach())
        if (step + 1) % _REPORT_STEPS == 0 or step + 1 == steps:
            means = " ".join(f"{mean:.4f}" for mean in torch.stack(recent_losses).mean(0))
            log.info("%s %d: %s; %.0f s", checkpoint.stem, step + 1, means, time.process_time())
            torch.save(network.state_dict(), checkpoint)
            recent_losses.clear()


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Scale a matrix's singular values to 1, except for those that are nearly 0."""
    squares, axes = torch.linalg.eigh(matrix @ matrix.T)
    return (axes * (squares.clamp(0) + 1e-5 * squares[-1] + 1e-20).rsqrt()) @ axes.T @ matrix
