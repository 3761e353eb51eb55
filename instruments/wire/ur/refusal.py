"""`Refusal`, which every part of the controller raises for what it cannot do."""


class Refusal(Exception):
    """A client asked for something that the controller cannot do. The message names it and gives the reason."""
