"""How opftir refuses, and how it warns."""

import difflib
import importlib.util
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class OpftirError(Exception):
    """A refusal. Its text is one line: the file, the cause and the remedy."""


class OpftirWarning(UserWarning):
    """The work goes on, but the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, OpftirWarning, stacklevel=3)


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put the name of a file or a setting in front of any refusal raised inside."""
    try:
        yield
    except OpftirError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        raise OpftirError(f"{subject}: {error}") from error


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that a misspelt one most resembles."""
    return difflib.get_close_matches(word, list(known), n=1, cutoff=0)[0]


def require_extra(extra: str, *modules: str) -> None:
    """Refuse unless the modules that an optional extra brings are installed."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise OpftirError(
                f"this needs {module}, from the '{extra}' extra; "
                f'in the opftir checkout, run: pip install ".[{extra}]"'
            )
