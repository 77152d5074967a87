"""The binding of the C library. Private: use the names that `v2ihil` exports."""
