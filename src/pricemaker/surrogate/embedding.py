"""A network as nested Pyomo expressions, the counterpart of AMPL's defined variables.

Any Pyomo NLP solver can take this form. It is slow to build, so the scheme's default is to hand
the solver the same network as a callback; see ``MetaModel``.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.surrogate.network import Network


def softplus(z: Any, beta: float) -> Any:
    """ln(1 + exp(β z)) / β, in a form that cannot overflow."""
    return (z + abs(z)) / 2 + pyo.log(1 + pyo.exp(-beta * abs(z))) / beta


def embed(block: Any, network: Network, decision: Array) -> Array:
    """The network's output, (outputs, positions), as expressions of the variables ``decision``."""
    block.neuron = pyo.Expression(pyo.Any)

    def named(expression: Any) -> Any:
        return block.neuron.add(len(block.neuron), expression)

    h = np.frompyfunc(named, 1, 1)(network.inputs.normalise(decision)).T
    for depth, (layer, weight, bias) in enumerate(network.layers):
        if depth:
            h = np.frompyfunc(lambda z: named(softplus(z, network.architecture.beta)), 1, 1)(h)
        edge = np.zeros((layer.padding, layer.channels_in), dtype=object)
        padded = np.concatenate([edge, h, edge])
        windows = np.concatenate([padded[tap] for tap in layer.taps], axis=-1)
        h = np.empty((layer.length_out, layer.channels_out), dtype=object)
        for position, channel in np.ndindex(h.shape):
            own = position if layer.per_step else 0
            terms = zip(weight[own, :, channel].tolist(), windows[position], strict=True)
            total = pyo.quicksum(w * value for w, value in terms) + float(bias[own, 0, channel])
            h[position, channel] = named(total)
    return network.restore(h.T, decision)
