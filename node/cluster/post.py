"""Questions to a node as such, rather than to the owner of a key."""

import logging
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING, Any

from node.cluster.link import Link
from node.cluster.messages import Answer, Question
from node.errors import Refusal, internal_error, unavailable
from node.pending import Pending, resolved

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

logger = logging.getLogger(__name__)

MAX_QUESTIONS = 200_000  # Unanswered, on each link.


class Post:
    """Topics are part of the peer protocol. Arguments and answers are plain CBOR data."""

    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._handlers: dict[str, Callable[[Any], Any]] = {}
        self._ids = count(1)

    def answer(self, topic: str, handler: Callable[[Any], Any]) -> None:
        """A handler that has to wait returns a `Pending`, a new one for each question."""
        self._handlers[topic] = handler

    def ask(self, node_id: str, topic: str, argument: Any) -> Pending:
        """Fails if the link closes. There is no other time limit."""
        if node_id == self._cluster.node_id:
            return self._consider(topic, argument)
        link = self._cluster.links.get(node_id)
        if link is None:
            return resolved(unavailable(f"{node_id} is out of reach"))
        if link.is_outdated:
            return resolved(unavailable(f"{node_id} runs an older release"))
        if len(link.questions) >= MAX_QUESTIONS:
            return resolved(unavailable(f"{node_id} has too many questions to answer"))
        number = next(self._ids)
        link.send(Question(number, topic, argument))
        return link.questions.setdefault(number, Pending())

    async def ask_all(self, topic: str, argument: Any) -> dict[str, Any]:
        """The answers of this node and of those in reach. One that fails is left out."""
        everyone = [self._cluster.node_id, *self._cluster.links]
        asked = {node_id: self.ask(node_id, topic, argument) for node_id in everyone}
        answers = {}
        for node_id, pending in asked.items():
            with suppress(Refusal):
                answers[node_id] = await pending
        return answers

    def on_question(self, link: Link, question: Question) -> None:
        def reply(outcome: Pending) -> None:
            if isinstance(result := outcome.result, Refusal):
                link.send(Answer(question.number, None, [result.code, result.message]))
            else:
                link.send(Answer(question.number, result, None))

        self._consider(question.topic, question.argument).then(reply)

    def on_answer(self, link: Link, answer: Answer) -> None:
        outcome = Refusal(*answer.refusal) if answer.refusal else answer.result
        link.questions.pop(answer.number).resolve(outcome)

    def link_closed(self, link: Link) -> None:
        questions, link.questions = link.questions, {}
        for pending in questions.values():
            pending.resolve(unavailable(f"{link.node_id} went out of reach"))

    def _consider(self, topic: str, argument: Any) -> Pending:
        if topic not in self._handlers:
            return resolved(unavailable(f"{self._cluster.node_id} cannot answer {topic}"))
        try:
            outcome = self._handlers[topic](argument)
        except Refusal as refusal:
            outcome = refusal
        except Exception:
            logger.exception("the question %s failed", topic)
            outcome = internal_error()
        return outcome if isinstance(outcome, Pending) else resolved(outcome)
