"""The backward pass of linear-quadratic control, with one input that may be bounded."""

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.model.relay import Floats


@jit
def sweep(slopes: Floats, residuals: Floats, room: Floats, damping: float, policy: Floats) -> None:
    """Find the change of input that minimises the sum of squared residuals, about a trajectory of n states.

    `slopes[k]` has a column for each state and then the input; its first n rows are the next state's derivatives,
    and the others those of `residuals[k]`. `room[k]` bounds the change from below and above. `policy[k]` gets the
    gain on each state's deviation, and then the change at no deviation.
    """
    states = slopes.shape[2] - 1
    curvature, gradient = np.zeros((states, states)), np.zeros(states)
    joint, joint_gradient = np.zeros((states + 1, states + 1)), np.zeros(states + 1)
    for k in range(len(slopes) - 1, -1, -1):
        for a in range(states + 1):
            joint_gradient[a] = 0.0
            for b in range(states + 1):
                joint[a, b] = 0.0
            for row in range(slopes.shape[1]):
                if row < states:
                    weighted = 0.0
                    for other in range(states):
                        weighted += curvature[row, other] * slopes[k, other, a]
                    joint_gradient[a] += slopes[k, row, a] * gradient[row]
                else:
                    weighted = slopes[k, row, a]
                    joint_gradient[a] += weighted * residuals[k, row - states]
                for b in range(states + 1):
                    joint[a, b] += weighted * slopes[k, row, b]
        stiffness = joint[states, states] + damping
        wanted = -joint_gradient[states] / stiffness
        change = policy[k, states] = min(max(wanted, room[k, 0]), room[k, 1])
        for a in range(states):
            policy[k, a] = -joint[states, a] / stiffness if change == wanted else 0.0
        for a in range(states):
            coupling = joint[states, a] + joint[states, states] * policy[k, a]
            gradient[a] = joint_gradient[a] + policy[k, a] * joint_gradient[states] + coupling * change
            for b in range(a + 1):
                curvature[a, b] = joint[a, b] + policy[k, a] * joint[states, b] + coupling * policy[k, b]
                curvature[b, a] = curvature[a, b]
