"""Whether the verdict can be trusted: how often a model is wrong, and how often the run says so."""
