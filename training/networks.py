"""The networks. Each takes pixels or measures as they come, and scales them itself."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pipelines.contours.scan.networks.planes import LINE_ZOOM, Coarse, Fine
from pipelines.contours.scan.networks.strips import ALPHABET, STRIP_SHAPE
from pipelines.contours.scan.trace.density import FLARE


def _layer(inputs: int, outputs: int, side: int = 3, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, side, stride, (side - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs, momentum=0.02), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.layer = _layer(channels, channels)

    def forward(self, planes: Tensor) -> Tensor:
        return planes + self.layer(planes)


def _densities(pixels: Tensor) -> Tensor:
    """Convert [batch, row, column, channel] pixels to optical densities, with channels first."""
    return torch.log((255 + FLARE) / (pixels.permute(0, 3, 1, 2).float() + FLARE))


class LineNetwork(nn.Module):
    """A U-Net that works at a half, a quarter and an eighth of the image's size."""

    def __init__(self) -> None:
        super().__init__()
        self.halve = nn.Sequential(_layer(8, 48, 4, 2), _Residual(48))
        self.tell_ink = nn.Linear(3, 64)
        self.quarter = nn.Sequential(_layer(48, 64, 3, 2), _Residual(64))
        self.eighth = nn.Sequential(
            _layer(64, 128, 3, 2), *(_Residual(128) for _ in range(5)), nn.Conv2d(128, 4 * 64, 1)
        )
        self.back_to_quarter = nn.Sequential(_layer(64, 64), _Residual(64), _Residual(64))
        self.coarse = nn.Sequential(_layer(64, 48), nn.Conv2d(48, len(Coarse), 1))
        self.spread = nn.Conv2d(64, 4 * 48, 1)
        self.back_to_half = nn.Sequential(_layer(48, 48), _layer(48, 48, 1))
        self.lines = nn.Conv2d(48, (2 * LINE_ZOOM) ** 2, 1)
        self.fine = nn.Conv2d(48, 4 * len(Fine), 1)
        # Rare classes start with a low probability.
        with torch.no_grad():
            self.fine.bias.view(-1, 4)[[Fine.DASHED, Fine.BAND, Fine.MARK]] = torch.tensor(
                [[-3.0], [-3], [-7]]
            )
            self.coarse[-1].bias[[Coarse.WATER, Coarse.TICKED, Coarse.NUMBER]] = torch.tensor(
                [-2.0, -4, -4]
            )

    def forward(self, pixels: Tensor, ink: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Give the logits of the centre lines, the `Fine` planes and the `Coarse` planes.

        `ink` is the contours' density in red, green and blue, or zeros if it is unknown.
        """
        densities, ink_planes = _densities(pixels), ink[:, :, None, None]
        hue = ink_planes / (ink_planes.square().sum(1, keepdim=True).sqrt() + 1e-6)
        # Contours vanish from what is left when their hue is taken out, and other inks do not.
        along_ink = (densities * hue).sum(1, keepdim=True)
        across_ink = densities - along_ink * hue
        warmth = densities[:, 2:] - densities[:, :1]
        planes = torch.cat([densities - 0.4, 3 * across_ink, along_ink - 0.6, 3 * warmth], 1)
        half = self.halve(planes.contiguous(memory_format=torch.channels_last))
        quarter = self.quarter(half) + self.tell_ink(3 * ink)[:, :, None, None]
        quarter = self.back_to_quarter(quarter + functional.pixel_shuffle(self.eighth(quarter), 2))
        half = self.back_to_half(half + functional.pixel_shuffle(self.spread(quarter), 2))
        lines = functional.pixel_shuffle(self.lines(half), 2 * LINE_ZOOM)[:, 0] - 2
        return lines, functional.pixel_shuffle(self.fine(half), 2), self.coarse(quarter)


class NumberNetwork(nn.Module):
    """Reads a strip into logits of [frame, character], to be decoded by CTC."""

    def __init__(self) -> None:
        super().__init__()
        self.look = nn.Sequential(
            _layer(3, 48, 4, 2),
            _Residual(48),
            _layer(48, 64, 3, 2),
            *(_Residual(64) for _ in range(3)),
        )
        self.read = nn.Sequential(
            _layer(64 * STRIP_SHAPE[0] // 4, 128, 1),
            *(_DilatedResidual(128, dilation) for dilation in (1, 2, 4)),
            nn.Conv2d(128, 2 * len(ALPHABET), 1),
        )

    def forward(self, strips: Tensor) -> Tensor:
        densities = _densities(strips)
        densities = densities - densities.mean((2, 3), keepdim=True)
        densities = densities / (densities.square().mean((1, 2, 3), keepdim=True).sqrt() + 0.02)
        columns = self.look(densities).flatten(1, 2)[:, :, None]
        frames = self.read(columns)[:, :, 0].transpose(1, 2)
        return frames.reshape(-1, STRIP_SHAPE[1] // 2, len(ALPHABET))


class _DilatedResidual(nn.Module):
    """A residual block that convolves only along the strip."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        along = nn.Conv2d(
            channels, channels, (1, 3), padding=(0, dilation), dilation=dilation, bias=False
        )
        self.layer = nn.Sequential(along, nn.BatchNorm2d(channels), nn.ReLU(inplace=True))

    def forward(self, planes: Tensor) -> Tensor:
        return planes + self.layer(planes)


class JudgeNetwork(nn.Module):
    """A perceptron from a row of measures to the logits of its classes."""

    def __init__(self, examples: Tensor, classes: int) -> None:
        super().__init__()
        self.mean, self.deviation = examples.mean(0), examples.std(0) + 1e-3
        self.layers = nn.Sequential(
            nn.Linear(examples.shape[1], 48),
            nn.SiLU(),
            nn.Linear(48, 32),
            nn.SiLU(),
            nn.Linear(32, classes),
        )

    def forward(self, measures: Tensor) -> Tensor:
        scores = ((measures - self.mean) / self.deviation).clamp(-4, 4)
        # Real sheets measure a little unlike drawn ones, so no fine distinction is learnt.
        return self.layers(scores + 0.1 * torch.randn_like(scores) if self.training else scores)
