"""How groups differ as wholes, and where they should meet."""
