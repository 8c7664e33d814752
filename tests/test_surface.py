import json

from tests.surface import RELEASED, surface


def test_nothing_that_was_released_has_gone():
    assert sorted(set(json.loads(RELEASED.read_text())) - surface()) == []
