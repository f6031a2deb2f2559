"""From a formula's terms to a model matrix and penalties."""
