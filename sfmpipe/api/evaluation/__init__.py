"""The score of a model on disk, in the format of COLMAP, Bundler or BAL, whichever tool made it."""

from sfmpipe.api.evaluation.comparing import check_names, evaluate, evaluate_source, score_model
from sfmpipe.api.evaluation.measuring import Score

__all__ = ["Score", "check_names", "evaluate", "evaluate_source", "score_model"]
