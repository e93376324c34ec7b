"""Tables of data, as people keep them."""
