"""The simulated radio and its scenes. It makes its channels without the engine's steering code."""
