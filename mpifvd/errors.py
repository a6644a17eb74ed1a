"""The exceptions and the warning that users meet, and the exit statuses."""

import warnings

EXIT_DONE = 0
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_RUN_AGAIN = 75


class InputError(ValueError):
    """The input cannot be run, and nothing was written. The message gives cause and remedy."""


class SettingError(InputError):
    """An input error that one setting is to blame for."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key} {self.problem}"


class ObservableError(InputError):
    """A user's observable raised an exception, or gave something other than numbers of one shape.

    If that happens part-way through a run, the work so far is saved first.
    """


class StorageError(OSError):
    """A write failed part-way through a run. Finished trajectories are intact."""


class StudyWarning(UserWarning):
    """The study can run, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=2)
