"""Give a node's refusal in the words of the language that the user wrote."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from nodes import ModelError
from nodes.declaration import blaming

_NODE_IN_FRONT = re.compile(r"^[A-Z]\w+ '[^']*': ")
_BETWEEN_SENTENCES = re.compile(r"(?<=\.) (?=[A-Z])")


@contextmanager
def in_its_words(culprit: str, advice: Mapping[str, str]) -> Iterator[None]:
    """Put `culprit` in place of the node in a refusal. A sentence that holds a key of `advice` becomes its value."""
    with blaming(culprit):
        try:
            yield
        except ModelError as error:
            sentences = _BETWEEN_SENTENCES.split(_NODE_IN_FRONT.sub("", str(error)))
            remedies = (next((advice[key] for key in advice if key in each), each) for each in sentences[1:])
            message = " ".join(filter(None, [sentences[0], *remedies]))
            raise ModelError(message) from error.__cause__
