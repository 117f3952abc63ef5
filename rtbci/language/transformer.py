"""The forward pass of a causal transformer of the GPT-2 or the Llama family, in NumPy.

It is written out because the usual runtime, PyTorch, takes gigabytes to install on Linux. The tests compare it with
Hugging Face's `transformers`. Each layer does, for the rows x of the tokens:

    x += W_out softmax(q kᵀ / √width + mask) v,    with q, k and v linear in norm(x)
    x += feed_forward(norm(x))

Texts that begin alike share those rows: together they form a tree, and the mask lets a token see only its ancestors.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Indices
from rtbci.base.errors import InputError

Rows = NDArray[np.float32]
Tokens = tuple[int, ...]


def read_weights(files: Iterable[Path]) -> dict[str, Rows]:
    from safetensors import deserialize

    weights = {}
    for file in files:
        tensors = deserialize(file.read_bytes())  # type: ignore[no-untyped-call]
        while tensors:
            name, tensor = tensors.pop()
            if tensor["dtype"] == "BF16":  # NumPy has no such type; it is the upper half of a float32
                values = (np.frombuffer(tensor["data"], "<u2").astype(np.uint32) << 16).view(np.float32)
            elif kind := {"F16": "<f2", "F32": "<f4"}.get(tensor["dtype"]):
                values = np.frombuffer(tensor["data"], kind).astype(np.float32, copy=False)
            else:
                continue  # a stored mask
            weights[name.removeprefix("transformer.").removeprefix("model.")] = values.reshape(tensor["shape"])
    return weights


def softmax(logits: Rows) -> Rows:
    weights: Rows = np.exp(logits - logits.max(-1, keepdims=True))
    weights /= weights.sum(-1, keepdims=True)
    return weights


class Transformer:
    """What the families share. It keeps the last call's rows, so a text that has grown costs only its new tokens."""

    layers: int
    heads: int
    embeddings: Rows  # (vocabulary, width)

    def __init__(self, config: dict[str, Any], weights: dict[str, Rows]) -> None:
        self.config = config
        self.weights = weights
        self._row_of: dict[Tokens, int] = {}
        self._kept: dict[str, Rows] = {}  # each layer's keys and values, and the outputs

    def next_token_probabilities(self, texts: Sequence[Tokens]) -> Rows:
        """(texts, vocabulary)."""
        nodes = dict.fromkeys(text[:length] for text in texts for length in range(1, len(text) + 1))
        known = [node for node in nodes if node in self._row_of]
        new = [node for node in nodes if node not in self._row_of]
        known_rows = [self._row_of[node] for node in known]
        self._kept = {name: rows[known_rows] for name, rows in self._kept.items()}
        self._row_of = {node: row for row, node in enumerate(known + new)}
        if new:
            self._add_rows(new)
        outputs = self._kept["outputs"][[self._row_of[text] for text in texts]]
        return softmax(outputs @ self.weights.get("lm_head.weight", self.embeddings).T)

    def _add_rows(self, nodes: list[Tokens]) -> None:
        mask = np.full((len(nodes), len(self._row_of)), -np.inf, np.float32)
        for row, node in enumerate(nodes):
            mask[row, [self._row_of[node[:length]] for length in range(1, len(node) + 1)]] = 0
        positions = np.array([len(node) - 1 for node in nodes])
        x = self.embed(np.array([node[-1] for node in nodes]), positions)
        for layer in range(self.layers):
            queries, keys, values = self.queries_keys_values(layer, x, positions)
            keys = self._keep(f"keys {layer}", keys)
            values = self._keep(f"values {layer}", values)
            x = self.finish_layer(layer, x, _attend(queries, keys, values, mask))
        self._keep("outputs", self.output(x))

    def _keep(self, name: str, rows: Rows) -> Rows:
        self._kept[name] = np.concatenate([self._kept.get(name, rows[:0]), rows])
        return self._kept[name]

    def embed(self, tokens: Indices, positions: Indices) -> Rows:
        return self.embeddings[tokens]

    def queries_keys_values(self, layer: int, x: Rows, positions: Indices) -> Sequence[Rows]:
        """Each is (rows, heads, a head's width). Several heads of queries may share one of keys and values."""
        raise NotImplementedError

    def finish_layer(self, layer: int, x: Rows, attended: Rows) -> Rows:
        raise NotImplementedError

    def output(self, x: Rows) -> Rows:
        raise NotImplementedError


def _attend(queries: Rows, keys: Rows, values: Rows, mask: Rows) -> Rows:
    rows, _, width = queries.shape
    grouped = queries.reshape(rows, keys.shape[1], -1, width).transpose(1, 2, 0, 3)
    weights = softmax(grouped @ keys.transpose(1, 2, 0)[:, None] / math.sqrt(width) + mask)
    attended: Rows = weights @ values.transpose(1, 0, 2)[:, None]
    return attended.transpose(2, 0, 1, 3).reshape(rows, -1)


class Gpt2(Transformer):
    """Learned positions, layer norm and GELU."""

    def __init__(self, config: dict[str, Any], weights: dict[str, Rows]) -> None:
        super().__init__(config, weights)
        self.layers = config["n_layer"]
        self.heads = config["n_head"]
        self.embeddings = weights["wte.weight"]

    def embed(self, tokens: Indices, positions: Indices) -> Rows:
        return self.embeddings[tokens] + self.weights["wpe.weight"][positions]

    def queries_keys_values(self, layer: int, x: Rows, positions: Indices) -> Sequence[Rows]:
        joined = self._linear(f"h.{layer}.attn.c_attn", self._norm(f"h.{layer}.ln_1", x))
        return np.split(joined.reshape(len(x), 3 * self.heads, -1), 3, axis=1)

    def finish_layer(self, layer: int, x: Rows, attended: Rows) -> Rows:
        x = x + self._linear(f"h.{layer}.attn.c_proj", attended)
        inner = self._linear(f"h.{layer}.mlp.c_fc", self._norm(f"h.{layer}.ln_2", x))
        gelu = inner * (1 + np.tanh(math.sqrt(2 / math.pi) * inner * (1 + 0.044715 * inner * inner))) / 2
        return x + self._linear(f"h.{layer}.mlp.c_proj", gelu)

    def output(self, x: Rows) -> Rows:
        return self._norm("ln_f", x)

    def _linear(self, name: str, x: Rows) -> Rows:
        return x @ self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def _norm(self, name: str, x: Rows) -> Rows:
        spread = np.sqrt(x.var(-1, keepdims=True) + self.config.get("layer_norm_epsilon", 1e-5))
        standard: Rows = (x - x.mean(-1, keepdims=True)) / spread
        return standard * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]


class Llama(Transformer):
    """Rotary positions, RMS norm and a SiLU gate. SmolLM and Qwen2 are built so too."""

    def __init__(self, config: dict[str, Any], weights: dict[str, Rows]) -> None:
        super().__init__(config, weights)
        self.layers = config["num_hidden_layers"]
        self.heads = config["num_attention_heads"]
        self.embeddings = weights["embed_tokens.weight"]
        self._width = config.get("head_dim") or config["hidden_size"] // self.heads
        base = (config.get("rope_parameters") or config).get("rope_theta", 10_000)
        self._radians_per_token = base ** -(np.arange(0, self._width, 2) / self._width)

    def queries_keys_values(self, layer: int, x: Rows, positions: Indices) -> Sequence[Rows]:
        x = self._norm(f"layers.{layer}.input_layernorm", x)
        queries, keys, values = (
            self._linear(f"layers.{layer}.self_attn.{part}_proj", x).reshape(len(x), -1, self._width) for part in "qkv"
        )
        return self._rotate(queries, positions), self._rotate(keys, positions), values

    def finish_layer(self, layer: int, x: Rows, attended: Rows) -> Rows:
        x = x + self._linear(f"layers.{layer}.self_attn.o_proj", attended)
        normed = self._norm(f"layers.{layer}.post_attention_layernorm", x)
        gate = self._linear(f"layers.{layer}.mlp.gate_proj", normed)
        gated = gate * (1 + np.tanh(gate / 2)) / 2 * self._linear(f"layers.{layer}.mlp.up_proj", normed)
        return x + self._linear(f"layers.{layer}.mlp.down_proj", gated)

    def output(self, x: Rows) -> Rows:
        return self._norm("norm", x)

    def _linear(self, name: str, x: Rows) -> Rows:
        return (self.weights[f"{name}.weight"] @ x.T).T + self.weights.get(f"{name}.bias", 0)

    def _norm(self, name: str, x: Rows) -> Rows:
        rms: Rows = np.sqrt((x * x).mean(-1, keepdims=True) + self.config.get("rms_norm_eps", 1e-6))
        return x / rms * self.weights[f"{name}.weight"]

    def _rotate(self, x: Rows, positions: Indices) -> Rows:
        angles = (positions[:, None, None] * self._radians_per_token).astype(np.float32)
        cos, sin = np.cos(angles), np.sin(angles)
        first, second = np.split(x, 2, axis=-1)
        return np.concatenate([first * cos - second * sin, second * cos + first * sin], axis=-1)


_FAMILIES: dict[str, type[Transformer]] = {"gpt2": Gpt2, "llama": Llama, "qwen2": Llama}
# Any other value of these keys would need arithmetic that is not here.
_SUPPORTED: dict[str, object] = {
    "activation_function": "gelu_new",
    "hidden_act": "silu",
    "quantization_config": None,
    "rope_scaling": None,
    "rope_type": "default",
    "scale_attn_by_inverse_layer_idx": False,
    "scale_attn_weights": True,
    "use_sliding_window": False,
}


def family_of(config: dict[str, Any]) -> type[Transformer]:
    """Raises `InputError` for a model that this module would get wrong."""
    advice = 'Use one such as "HuggingFaceTB/SmolLM2-135M".'
    if (family := _FAMILIES.get(config.get("model_type", ""))) is None:
        raise InputError(f"its type is {config.get('model_type')!r}, and not {' or '.join(_FAMILIES)}. {advice}")
    stated = config | (config.get("rope_parameters") or {})
    for key, supported in _SUPPORTED.items():
        if stated.get(key, supported) != supported:
            raise InputError(f"its {key} is not supported. {advice}")
    return family
