"""Tables of single terms, with their derivatives and differences."""
