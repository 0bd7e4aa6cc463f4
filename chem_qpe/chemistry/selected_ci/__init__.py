"""A selected CI of bounded size for low states. It chooses references, and enters no estimate."""
