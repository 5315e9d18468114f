"""The online policies. Start with `loop.py`, which runs every one of them, and `rule.py`, which says what one is."""
