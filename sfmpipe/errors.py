"""Failures that are the user's to act on. The command line prints them without a traceback."""


class SfmpipeError(Exception):
    """A failure whose message says what happened, to which file, and what to do."""

    exit_code = 1


class InputError(SfmpipeError, ValueError):
    """A wrong call: a missing file, a misspelt option, an invalid array."""

    exit_code = 2


class ReconstructionError(SfmpipeError):
    """The call was sound, but the photos gave no model."""


class DoubtfulModelError(SfmpipeError):
    """A model was written, but `--strict` asked for a sound one."""

    exit_code = 3
