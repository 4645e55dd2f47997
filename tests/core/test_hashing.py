"""The tokens that stand for ids, items and labels."""

import random
import re

import numpy as np
import pyarrow as pa
import pytest

from subsieve.core.hashing import seeded, smallest, tokens_of


@pytest.mark.parametrize("seed", range(3))
def test_only_plain_decimal_text_is_its_own_number(seed):
    rng = random.Random(seed)
    letters = b"0123456789" * 4 + b"000/:- \x00\xb0\xba\xff"
    texts = [bytes(rng.choices(letters, k=rng.randrange(12))) for _ in range(5000)]
    tokens = tokens_of(pa.array(texts)).tolist()
    for text, token in zip(texts, tokens, strict=True):
        if re.fullmatch(rb"0|-?[1-9]\d*", text):
            assert token == int(text) % 2**64
        else:
            assert 10**11 < token < 2**64 - 10**11, text
    assert len(set(tokens)) == len(set(texts))


def test_a_token_does_not_depend_on_its_place():
    texts = ["7", "", "007", "12345678", "123456789", "milk", "0", "99"]
    alone = [tokens_of(pa.array([text]))[0] for text in texts]
    assert tokens_of(pa.array(texts * 2)).tolist() == alone * 2
    assert tokens_of(pa.array(texts)[3:]).tolist() == alone[3:]


@pytest.mark.parametrize("distinct", [3, 60, 5000])
@pytest.mark.parametrize("count", [1, 50, 2000])
def test_the_smallest_hashes_are_found_however_many_repeat(distinct, count):
    keys = np.random.default_rng(0).integers(0, distinct, 5000).astype(np.uint64)
    hashes = seeded(keys, 7).tolist()
    wanted = [hashes.index(each) for each in sorted(set(hashes))[:count]]
    assert smallest(seeded(keys, 7), count).tolist() == wanted
    assert smallest(seeded(keys, 7), count, np.uint64(min(hashes))).tolist() == wanted[:1]
