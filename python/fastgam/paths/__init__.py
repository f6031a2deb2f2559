"""The ways from a design and its rows to an estimate, and the choice among them."""
