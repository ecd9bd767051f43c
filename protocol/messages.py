"""The messages of protocol version 1."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from protocol.recipe import read_recipe

VERSION = 1
# In an estimate's `center`, this parts the name of the state from that of a later run on it.
SEQUEL = "+"


def _check_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must not hold control characters")
    return text


def _check_recipe(text: str) -> str:
    read_recipe(text)
    return text


Count = Annotated[int, Field(ge=0, le=2**53)]
Token = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_check_printable)]
Names = list[Annotated[str, Field(max_length=256)]]
RecipeText = Annotated[str, AfterValidator(_check_recipe)]


class Message(BaseModel):
    # Unknown keys are ignored, so that a later release can add some.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    v: Literal[1] = 1


class Hello(Message):
    type: Literal["hello"] = "hello"
    id: Token
    session: Token
    stream: Token | None = None  # defaults to the session
    features: Annotated[int, Field(ge=1)] | None = None
    names: Annotated[Names, Field(min_length=1)] | None = None
    complex: bool | None = None
    recipe: RecipeText | None = None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.names and len(set(self.names)) != len(self.names):
            raise ValueError("names must differ from each other")
        if self.names and self.features not in (None, len(self.names)):
            raise ValueError(f"features is {self.features}, but there are {len(self.names)} names")
        return self


class Welcome(Message):
    type: Literal["welcome"] = "welcome"
    center: Token
    acked: Count
    limit: Count
    checksum: Count
    max_message: Count
    timeout: float
    lockstep: bool
    features: Count | None = None
    complex: bool | None = None
    weights: bool | None = None  # true if the center reads a batch's `weight`
    ping_every: float | None = None  # seconds, if a sensor may ping less often than usual


class Samples(Message):
    type: Literal["samples"] = "samples"
    seq: Count
    g: bytes
    y: bytes
    complex: bool = False
    weight: bytes | None = None


class Ack(Message):
    type: Literal["ack"] = "ack"
    acked: Count
    limit: Count
    ping_every: float | None = None


class Goodbye(Message):
    type: Literal["goodbye"] = "goodbye"
    sent: Count


class Ping(Message):
    type: Literal["ping"] = "ping"
    sent: Count | None = None
    nonce: Count | None = None


class Error(Message):
    type: Literal["error"] = "error"
    code: Token
    message: str
    seq: Count | None = None


class AskRecipe(Message):
    type: Literal["ask_recipe"] = "ask_recipe"
    id: Token


class RunRecipe(Message):
    type: Literal["recipe"] = "recipe"
    recipe: RecipeText | None = None


class OutlookPart(Message):
    """Some bytes of what goes with estimate `t`. One of size 0 only says that these will come."""

    type: Literal["outlook"] = "outlook"
    t: Count = 0
    size: Count = 0
    start: Count = 0
    data: bytes = b""


class Broadcast(Message):
    """One estimate."""

    type: Literal["estimate"] = "estimate"
    center: Token
    names: list[str] | None
    complex: bool
    t: Count
    samples: Count
    coef: bytes
    intercept: bytes
    noise: float
    error: float
    gap: float
    stderr: bytes | None = None
    effect: bytes | None = None
    spread: float | None = None
    memory: float | None = None
    set_aside: Count | None = None
    transmitters: bytes | None = None


class SparseBroadcast(Broadcast):
    """An estimate whose `coef` holds only the nonzeros, and whose `names` are mostly left out."""

    type: Literal["sparse_estimate"] = "sparse_estimate"  # type: ignore[assignment]
    features: Annotated[int, Field(ge=1, le=2**20)]
    named: bool
    support: bytes


AnyMessage = (
    Hello
    | Welcome
    | Samples
    | Ack
    | Goodbye
    | Ping
    | Error
    | AskRecipe
    | RunRecipe
    | OutlookPart
    | Broadcast
    | SparseBroadcast
)
