"""The exact transform of Georges et al., a tile of slices at a time."""
