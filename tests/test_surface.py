import json

from tests.surface import RELEASED, surface


def test_what_the_user_docs_showed_is_still_there():
    """To drop an entry, give its upgrade step in CHANGELOG.md."""
    assert sorted(set(json.loads(RELEASED.read_text())) - surface()) == []
