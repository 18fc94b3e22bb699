"""The rounds of adjusting, guided matching and remeasuring."""
