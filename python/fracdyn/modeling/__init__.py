"""Models: parsing, differentiation and compilation. Private."""
