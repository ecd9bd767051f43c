"""What a second thread gives, and what a second process costs."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from threading import Barrier

from threadpoolctl import ThreadpoolController

from benchmarks.speed.turns import Stream, microseconds, report, settled_paper_model
from online_lasso import OnlineLasso
from online_lasso.kernels.jit import Array


def scaling() -> None:
    """The default on two threads. Paper mode with a sparse estimate too, and in two processes."""
    pools = ThreadpoolController()

    def learn(model: OnlineLasso, threads: int, G: Array, y: Array) -> None:
        with pools.limit(limits=threads):
            model.update_many(G, y)

    for mode, k, rows in (("auto", 4000, 512), ("paper", 100, 20_000), ("paper", 4000, 512)):
        with pools.limit(limits=1):
            stream = Stream(k)
            model = OnlineLasso(k) if mode == "auto" else settled_paper_model(stream, sparse=True)
            if mode == "auto":
                model.update_many(*stream.draw(k // 16, 40))
            models = {1: model, 2: deepcopy(model)}
            learners = {str(n): partial(learn, own, n) for n, own in models.items()}
            times = microseconds(learners, stream, rows)
        assert models[1].coef_.tobytes() == models[2].coef_.tobytes()
        report(f"{mode} mode, K = {k}, two threads", times["2"], "one thread", times["1"])

    spawn = multiprocessing.get_context("spawn")
    with spawn.Manager() as manager, ProcessPoolExecutor(2, spawn) as pool:
        for k, rows in ((1000, 1024), (4000, 256)):
            free, limited = (
                max(pool.map(partial(_beside_another, k, rows, manager.Barrier(2)), [threads] * 2))
                for threads in (None, 1)
            )
            report(f"K = {k}, two processes, default threads", free, "one thread each", limited)


def _beside_another(k: int, rows: int, ready: Barrier, threads: int | None) -> float:
    stream = Stream(k)
    with ThreadpoolController().limit(limits=threads):
        model = settled_paper_model(stream, sparse=True)
        ready.wait()
        return microseconds({"ours": model.update_many}, stream, rows)["ours"]
