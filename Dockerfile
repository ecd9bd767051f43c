FROM python:3.12-slim

RUN useradd --create-home --uid 1000 fusion \
    && install --directory --owner fusion /state /var/cache/numba
ENV NUMBA_CACHE_DIR=/var/cache/numba PYTHONUNBUFFERED=1

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src

USER 1000
WORKDIR /home/fusion
# Compiled now, so that a new container's first estimate does not wait for it.
RUN python -c "from online_lasso import OnlineLasso; \
[model.trace([[1.0]], [1.0]) for model in (OnlineLasso(1), OnlineLasso.paper(1))]"

ENTRYPOINT ["sparse-fusion"]
CMD ["--help"]
