"""The scenes behind docs/accuracy.md, which the tests of tests/core run too."""
