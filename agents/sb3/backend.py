"""`agents.networks` on PyTorch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from agents.networks.backend import Backend, LayerSizes, Weights


class TorchBackend(Backend):
    def linear(self, layer: str, inputs: Tensor) -> Tensor:
        weight, bias = self.weights[f"{layer}.weight"], self.weights[f"{layer}.bias"]
        return nn.functional.linear(inputs, weight, bias)

    def relu(self, array: Tensor) -> Tensor:
        return array.relu_()

    def tanh(self, array: Tensor) -> Tensor:
        return array.tanh()

    def softmax(self, array: Tensor, axis: int) -> Tensor:
        return array.softmax(axis)

    def columns(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.stack(list(arrays), -1)

    def join(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(arrays), -1)

    def take(self, array: Tensor, flat_indices: Tensor) -> Tensor:
        return array.reshape(-1).index_select(0, flat_indices)

    def put(self, array: Tensor, flat_indices: Tensor, values: Tensor) -> Tensor:
        return array.reshape(-1).index_copy(0, flat_indices, values).reshape(array.shape)

    def constant(self, array: Tensor) -> Tensor:
        return array.detach()

    def nonzero(self, array: Tensor) -> Tensor:
        return array.reshape(-1).nonzero()[:, 0]

    def rows(self, array: Tensor, indices: Tensor) -> Tensor:
        return array.index_select(0, indices)

    def sum_by(self, array: Tensor, group: Tensor, groups: int) -> Tensor:
        return array.new_zeros((groups, *array.shape[1:])).index_add(0, group, array)


class Layers(nn.ModuleDict):
    """A network's linear layers. Those with one output start near 0, so no choice is favoured."""

    def __init__(self, sizes: LayerSizes) -> None:
        super().__init__()
        for name, (inputs, outputs) in sizes.items():
            self[name] = layer = nn.Linear(inputs, outputs)
            nn.init.orthogonal_(layer.weight, 0.01 if outputs == 1 else 2**0.5)
            nn.init.zeros_(layer.bias)

    def backend(self) -> TorchBackend:
        return TorchBackend(dict(self.named_parameters()))


def plain_weights(module: nn.Module) -> Weights:
    """A copy of a module's weights as NumPy arrays."""
    return {name: np.array(tensor.cpu().numpy()) for name, tensor in module.state_dict().items()}
