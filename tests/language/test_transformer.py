"""The forward pass against Hugging Face's own, on small random models. Needs `torch` and `transformers`."""

import json

import numpy as np
import pytest

from rtbci.language.model_files import weight_files
from rtbci.language.transformer import family_of, read_weights

pytestmark = pytest.mark.filterwarnings("ignore")  # theirs

SIZES = {"vocab_size": 50, "num_hidden_layers": 2, "num_attention_heads": 4, "hidden_size": 32}
LLAMA = {"intermediate_size": 48, "num_key_value_heads": 2, "rope_theta": 50.0}
# Branches, then one of them grown, then a text that shares nothing, then one that is known already.
CALLS = [(1, 2, 3, 4), (1, 2, 5), (1, 2, 5, 4)], [(1, 2, 5, 4, 9, 9), (1, 2, 7)], [(8,), (8, 3)], [(8,)]


@pytest.mark.parametrize(
    ("kind", "options", "number_type", "shard_size"),
    [
        ("gpt2", {}, "float32", "1GB"),
        ("llama", LLAMA | {"tie_word_embeddings": True}, "bfloat16", "1GB"),
        ("qwen2", LLAMA | {"tie_word_embeddings": False}, "float16", "10KB"),
    ],
)
def test_it_predicts_as_the_reference_does(kind, options, number_type, shard_size, tmp_path):
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, **SIZES, **options)
    reference = transformers.AutoModelForCausalLM.from_config(config).requires_grad_(False)
    for parameter in reference.parameters():
        parameter.normal_(0, 0.4)
    reference.to(getattr(torch, number_type)).save_pretrained(tmp_path, max_shard_size=shard_size)
    reference = transformers.AutoModelForCausalLM.from_pretrained(tmp_path, dtype=torch.float32).requires_grad_(False)

    stored = json.loads((tmp_path / "config.json").read_text())
    own = family_of(stored)(stored, read_weights(weight_files(str(tmp_path))))
    for texts in CALLS:
        expected = [reference(torch.tensor([text])).logits[0, -1].softmax(0).numpy() for text in texts]
        np.testing.assert_allclose(own.next_token_probabilities(texts), expected, rtol=1e-3)
