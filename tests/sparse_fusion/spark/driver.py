"""python -m tests.sparse_fusion.spark.driver [again], in a folder that test_spark.py has filled."""

import json
import sys
from pathlib import Path

from sparse_fusion import Models
from tests.sparse_fusion.spark.cluster import session
from tests.sparse_fusion.spark.jobs import AWKWARD, REAL


def refusal(work, frame, models):
    try:
        work(frame, models)
    except ValueError as error:
        return str(error)


def main(again):
    from sparse_fusion import spark

    cluster = session(2, Path.cwd())
    read = cluster.read.parquet
    stream = cluster.readStream.schema(read("arriving").schema).option("maxFilesPerTrigger", 1)
    stream = stream.parquet("arriving")
    rows = spark.update(stream, Models(**REAL).restore("begun.parquet"))
    query = rows.writeStream.option("checkpointLocation", "checkpoint")
    query = query.format("parquet").start("streamed")
    if not again:
        query.awaitTermination()
    query.processAllAvailable()
    query.stop()
    # Only Spark knows which of the sink's files a batch has committed.
    read("streamed").write.parquet("committed")

    spark.fit(read("real.parquet"), Models(**REAL)).write.parquet("fitted")
    cluster.conf.set("spark.sql.session.timeZone", "Europe/Berlin")
    awkward = read("awkward.parquet")
    spark.update(awkward, Models(**AWKWARD)).write.parquet("updated")
    refusals = {
        "time": refusal(spark.fit, awkward, Models("kwh")),
        "column": refusal(spark.fit, awkward, Models("none", time="time")),
        "text": refusal(spark.fit, awkward, Models("mode", time="time")),
        "stream": refusal(spark.fit, stream, Models(**REAL)),
        "levels": refusal(spark.update, stream, Models("kwh", time="time", terms="levels(rh)")),
    }
    Path("refusals.json").write_text(json.dumps(refusals))
    cluster.stop()


if __name__ == "__main__":
    main(sys.argv[1:] == ["again"])
