"""A user's own policies, which the pickled schedulers name."""


class BestSingle:
    """Sends the one sub-packet that gains most, and counts its calls."""

    def __init__(self):
        self.calls = 0

    def __call__(self, view):
        self.calls += 1
        return [max(view.pending, key=lambda packet: packet.gain(1)).id]

    def reset(self):
        self.calls = 0


def random_single(view):
    """Sends one sub-packet of a random packet."""
    return [view.pending[view.rng.integers(len(view.pending))].id]
