import json

import elf_pl as elf
from tests.surface import RELEASED, surface


def test_nothing_that_was_released_has_gone():
    assert sorted(set(json.loads(RELEASED.read_text())) - surface()) == []


def test_the_front_ends_earlier_modules_still_import():
    from elf_pl import amplitudes, device

    assert amplitudes.estimate_overlap is elf.estimate_overlap and device.ElfQubit().name == "elf.qubit"
