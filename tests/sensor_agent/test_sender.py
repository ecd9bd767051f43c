import numpy as np

from protocol.messages import Ack, Hello, Samples, Welcome
from protocol.samples import unpack_samples
from sensor_agent.sender import Sender
from tests.data import record


def test_samples_gather_into_one_message_while_the_center_is_behind():
    sender, rows = Sender(Hello(id="a", session="s"), 0.0), np.arange(300.0).reshape(100, 3)
    terms = {"checksum": 0, "max_message": 2**20, "timeout": 10.0, "lockstep": False}
    sender.handle(Welcome(center="c", acked=0, limit=1000, **terms), 0.0)

    def batches():
        sent = [unpack_samples(m, 2) for m in sender.outgoing(0.0) if isinstance(m, Samples)]
        return [np.c_[batch.g, batch.y] for batch in sent]

    sent = []
    for row in rows:
        sender.put(record(row[np.newaxis]))
        sent += batches()
    assert [len(batch) for batch in sent] == [1] * 16
    sender.handle(Ack(acked=1, limit=1000), 0.0)
    (rest,) = batches()
    np.testing.assert_array_equal(np.concatenate([*sent, rest]), rows)
