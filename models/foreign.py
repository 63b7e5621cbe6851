"""Any mosaik simulator as a device."""

from cosim.coupling import AttachedDevice


class Foreign(AttachedDevice):
    """Any mosaik simulator, in this process, as a command or over the network.

    Local rule: its own; an input without a setpoint or a `default` is not sent. A setpoint has the keys of `inputs`.
    Records the keys of `outputs`: a power or a flow as the mean over the device's step, and others as they last were.
    """
