"""The array, the unit and the road, as the settings and their files describe them."""
