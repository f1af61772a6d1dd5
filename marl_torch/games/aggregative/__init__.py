"""Games of many players who meet only through the loads that they put on a few resources."""
