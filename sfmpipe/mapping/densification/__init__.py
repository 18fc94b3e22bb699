"""More points for a model whose poses are known. They need no descriptors."""
