"""Batches of crops, cut from the stores at random."""

from collections.abc import Iterator

import numpy as np
import torch
from torch.utils.data import Dataset

from pvinet.pipeline.cnn.heads import FRAMES_PER_BLOCK, STEPS_PER_FRAME
from training.network import DELAY_FRAMES
from training.sources import Source
from training.store import Store
from training.targets import SOMEWHERE, UNKNOWN

Batch = dict[str, torch.Tensor]

# Longer than the convolutions reach, so that every tap is trained.
LONG_FRAMES = 400
# The shortest and longest crop of each batch in turn. The longer ones fill the averages of `OwnControl`. The short ones
# are recordings a breath or two long, which must be scored with the context that they have.
_USUAL, _LONGER, _SHORT = (LONG_FRAMES, LONG_FRAMES), (2 * LONG_FRAMES, 2 * LONG_FRAMES), (14, 48)
_CROPS = (_USUAL, _USUAL, _LONGER, _USUAL, _USUAL, _LONGER, _USUAL, _USUAL, _SHORT)


class RandomBatches(Dataset[Batch]):
    """One epoch of batches. Each depends only on seed, epoch and index, so a resumed run sees the same ones."""

    def __init__(self, sources: list[Source], frames: int, batches: int, seed: int, epoch: int) -> None:
        self._stores = [source.training for source in sources]
        weights = np.array([source.weight for source in sources])
        self._shares = weights / weights.sum()
        self._edges = [np.cumsum(np.diff(store.stretches)[:, 0]) for store in self._stores]
        self._frames, self._batches, self._seed = frames, batches, (seed, epoch)

    def __len__(self) -> int:
        return self._batches

    def __getitem__(self, index: int) -> Batch:
        rng = np.random.default_rng((*self._seed, index))
        shortest, longest = np.minimum(_CROPS[index % len(_CROPS)], self._frames)
        # Short crops are half padding, so fewer frames go to them.
        count = self._frames // max(longest, 2 * _SHORT[1])
        crops = []
        for source in rng.choice(len(self._stores), count, p=self._shares):
            store, edges = self._stores[source], self._edges[source]
            start, end = store.stretches[np.searchsorted(edges, rng.integers(edges[-1]), side="right")]
            length = min(rng.integers(shortest, longest + 1), end - start)
            start += rng.integers(end - start - length + 1)
            crops.append(store.frames[start : start + length])
        return collate(crops, rng)


def whole_batches(store: Store, frames: int = 16_000) -> Iterator[Batch]:
    """Everything in a store once, in order."""
    piece = 4 * LONG_FRAMES
    crops = [
        store.frames[at : min(at + piece, end)] for start, end in store.stretches for at in range(start, end, piece)
    ]
    for first in range(0, len(crops), frames // piece):
        yield collate(crops[first : first + frames // piece])


def collate(crops: list[np.ndarray], rng: np.random.Generator | None = None) -> Batch:
    """Stack crops, followed by absent samples as at the end of a recording. With `rng`, some end inside a frame."""
    length = -(-max(map(len, crops)) // FRAMES_PER_BLOCK) * FRAMES_PER_BLOCK
    frames = np.zeros((len(crops), length + DELAY_FRAMES), crops[0].dtype)
    frames["step"], frames["span"], frames["cycle"], frames["cycle_number"] = UNKNOWN, UNKNOWN, UNKNOWN, -1
    frames["muscle"] = np.nan
    cycles = 0
    for row, crop in zip(frames, crops, strict=True):
        row[: len(crop)] = crop
        if rng is not None:
            last = row[len(crop) - 1]
            kept = rng.integers(1, STEPS_PER_FRAME + 1)
            last["input"][kept:], last["step"][kept:] = 0, UNKNOWN
        number = row["cycle_number"]
        inside = number >= 0
        if inside.any():
            first, final = number[inside][[0, -1]]
            # The evidence for a label on a whole cycle may lie in the part that the crop cut off.
            cut = inside & ((number == number[0]) | (number == number[len(crop) - 1]))
            row["cycle"][cut[:, None] & (row["cycle"] == SOMEWHERE)] = UNKNOWN
            number[inside] += cycles - first
            cycles += final - first + 1
    batch = {name: torch.from_numpy(frames[name][:, :length].copy()) for name in frames.dtype.names or ()}
    batch["input"] = torch.from_numpy(frames["input"].copy()).flatten(1, 2)
    batch["step"] = batch["step"].flatten(1, 2)
    return batch
