"""What the policies that hold a copy for a set time have in common."""

from freshcdn._policies.interface.model import Amount
from freshcdn._policies.interface.policy import Policy


class TimerPolicy(Policy):
    stale_while_revalidate: Amount = 0.0
    """For this many seconds after a copy expires, a request gets it at once and starts its refresh."""
