"""The `rejection` message: why an input, or a part of it, was refused."""

from pydantic import Field

from gridpab.messages.fields import Output, OutputMessage


class RejectionFault(Output):
    field: str = Field(description="A path such as `units[2].bus`; empty for the whole message.")
    reason: str


class Rejection(OutputMessage):
    """An input was refused, with every fault found."""

    id: str = Field(description="The same for the same input and faults.")
    area: str
    routing_key: str = Field(description="That of the refused input.")
    message_id: str | None = Field(None, description="That of the refused input, if it had one.")
    partial: bool = Field(False, description="Only the rows named were left out.")
    faults: list[RejectionFault]
