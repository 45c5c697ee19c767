import random
import re

import numpy as np

import epimap
from tests.language.text.texts import SIR

PIECES = [*"()[]{}=,;:'\"+-*/^%#\\\n_~@0", "end", "if", "else", "for", "t", "<-", "function", "->"]


def mutated(generator):
    words = re.findall(r"\w+|\s+|.", generator.choice([*SIR.values()]))
    for _ in range(generator.randint(1, 3)):
        place = generator.randrange(len(words))
        new = generator.choice([[], [generator.choice(PIECES)], [generator.choice(words)]])
        words[place : place + generator.choice([0, 1, 1, 4])] = new
    return "".join(words)


def runs(text):
    """Whether it is read. If so, what /validate returns must give the same numbers."""
    try:
        read, first = epimap.validate(model=text), epimap.simulate(model=text, steps=4).series
    except epimap.RequestError:
        return False
    for model in (read.text, read.model):
        again = epimap.simulate(model=model, steps=4).series
        assert {*again} == {*first}, text
        for name in first:
            found, wanted = np.array(again[name], float), np.array(first[name], float)
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9, err_msg=text)
    return True


def test_a_damaged_text_is_refused_or_is_a_model_that_can_be_sent_back():
    generator = random.Random(1)
    assert 10 < sum(runs(mutated(generator)) for _ in range(150)) < 140
