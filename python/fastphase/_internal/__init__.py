"""The plumbing behind the names that :mod:`fastphase` exports. Nothing here is public."""
