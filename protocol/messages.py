"""The messages of protocol version 1."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from protocol.models import LONGEST_NAME, check_name
from protocol.recipe import read_recipe
from protocol.times import EARLIEST, LATEST

VERSION = 1
# In an estimate's `center`, this parts the name of the state from that of a later run on it.
SEQUEL = "+"
MOST_BUNDLED = 1024
TOKEN_BYTES = 16


def _check_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must not hold control characters")
    return text


# The sensors of a fleet all bring the same one.
@lru_cache(maxsize=16)
def _check_recipe(text: str) -> str:
    read_recipe(text)
    return text


Count = Annotated[int, Field(ge=0, le=2**53)]
Token = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_check_printable)]
Names = list[Annotated[str, Field(max_length=256)]]
RecipeText = Annotated[str, AfterValidator(_check_recipe)]
ModelName = Annotated[str, AfterValidator(check_name)]
Pattern = Annotated[str, Field(max_length=2 * LONGEST_NAME), AfterValidator(_check_printable)]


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
    model: ModelName | None = None
    simulated: bool | None = None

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
    model: ModelName | None = None  # that of the hello, from a center that reads it


class Samples(Message):
    type: Literal["samples"] = "samples"
    seq: Count
    g: bytes
    y: bytes
    complex: bool = False
    weight: bytes | None = None
    time: bytes | None = None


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
    acked: Count | None = None  # of the stream, if a sensor is refused on its return


class Bundle(Message):
    """Messages of the sensors that share a connection, or for them."""

    type: Literal["bundle"] = "bundle"
    lanes: Annotated[list[Count], Field(max_length=MOST_BUNDLED)]
    frames: list[bytes]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.lanes) != len(self.frames):
            raise ValueError("there must be one lane for each frame")
        return self


class Remove(Message):
    """A request to remove a model. The center repeats it once that is done."""

    type: Literal["remove"] = "remove"
    model: ModelName


class Follow(Message):
    """A subscription to the models that match a pattern."""

    type: Literal["follow"] = "follow"
    token: Annotated[bytes, Field(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
    model: Pattern
    sparse: bool = False
    recipe: bool = False
    outlook: bool = False
    latest: bool = False


class AskRecipe(Message):
    type: Literal["ask_recipe"] = "ask_recipe"
    id: Token
    model: Pattern | None = None


class RunRecipe(Message):
    type: Literal["recipe"] = "recipe"
    recipe: RecipeText | None = None
    model: ModelName | None = None


class HandOver(Message):
    """What an agent leaves with each of some models, in place of what had that name before."""

    type: Literal["hand_over"] = "hand_over"
    id: Token
    name: Token
    models: list[ModelName]
    data: list[bytes]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.models) != len(self.data):
            raise ValueError("there must be data for each model")
        return self


class AskHandovers(Message):
    type: Literal["ask_handovers"] = "ask_handovers"
    model: Pattern = ""


class Handovers(Message):
    """Each has a model, a name and data, the newest last. With none, it confirms a `HandOver`."""

    type: Literal["handovers"] = "handovers"
    models: list[ModelName] = []
    names: list[Token] = []
    data: list[bytes] = []


class OutlookPart(Message):
    """Some bytes of what goes with estimate `t`. One of size 0 only says that these will come."""

    type: Literal["outlook"] = "outlook"
    t: Count = 0
    size: Count = 0
    start: Count = 0
    data: bytes = b""
    model: ModelName | None = None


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
    model: str | None = None
    time: Annotated[float, Field(ge=EARLIEST, le=LATEST)] | None = None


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
    | Bundle
    | Remove
    | Follow
    | AskRecipe
    | RunRecipe
    | HandOver
    | AskHandovers
    | Handovers
    | OutlookPart
    | Broadcast
    | SparseBroadcast
)
