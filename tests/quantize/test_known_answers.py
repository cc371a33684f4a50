from dataclasses import replace

import pytest

from edge.inference.model import Model
from edge.inference.shipped import find_bundle, shipped_names
from quantize.known_answers import OTHER_KERNELS, ModelOnKernels, known_answers

TRIGGERS = [name for name in shipped_names() if name.startswith("trigger-")]


@pytest.mark.parametrize("kernels", OTHER_KERNELS)
@pytest.mark.parametrize("name", TRIGGERS)
def test_a_shipped_trigger_passes_its_self_test_on_every_set_of_kernels(name, kernels):
    ModelOnKernels(find_bundle(name), kernels).self_test()


def test_new_answers_of_a_deep_trigger_suit_every_set_of_kernels():
    bundle = find_bundle("trigger-resnet")
    bundle = replace(bundle, known_answers=known_answers(bundle))
    for model in (Model(bundle), *(ModelOnKernels(bundle, kernels) for kernels in OTHER_KERNELS)):
        model.self_test()
