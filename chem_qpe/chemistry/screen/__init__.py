"""A classical search of bounded size for low states. It chooses references, and no more."""
