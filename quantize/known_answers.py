"""The outputs for fixed inputs that a bundle stores for the device's self-test."""

from itertools import takewhile

import numpy as np

from edge.inference.bundle import Bundle
from edge.inference.library import runtime
from edge.inference.model import Model

_MOST_APART_STEPS = 2  # one less than the self-test allows, which leaves a step for other processors
_FEWEST_PROBES = 3


class _OnReferenceKernels(Model):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        kernels = runtime().OpResolverType.BUILTIN_REF
        self._interpreter = runtime().Interpreter(
            model_content=bundle.flatbuffer, experimental_op_resolver_type=kernels
        )
        self._interpreter.allocate_tensors()


def known_answers(bundle: Bundle) -> tuple[tuple[int, ...], ...]:
    """A trigger must match every answer, so its answers end where two sound kernels begin to disagree.

    The probes grow stronger, and in a deep network so does the effect of rounding.
    """
    answers = Model(bundle).probe()
    if bundle.task != "trigger":
        return answers
    apart = np.abs(np.subtract(answers, _OnReferenceKernels(bundle).probe())).max(axis=1)
    agreed = len(list(takewhile(lambda steps: steps <= _MOST_APART_STEPS, apart)))
    return answers[: max(agreed, _FEWEST_PROBES)]
