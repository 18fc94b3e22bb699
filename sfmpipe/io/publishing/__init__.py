"""The one way in which results are written: staged under a lock, checked, and swapped in together."""
