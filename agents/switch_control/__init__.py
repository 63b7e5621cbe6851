"""Switch control of water towers and biogas plants (Dkhili et al. 2021)."""

from agents.switch_control.agent import SwitchControl

__all__ = ["SwitchControl"]
