FROM python:3.12-slim AS build

# "sources" is for workbooks, Parquet, MQTT and serial ports.
ARG EXTRAS=sources
COPY . /src
ENV PIP_PYTHON=/opt/venv/bin/python PIP_CONSTRAINT=/src/constraints.txt
# With no pip of its own, and without the largest packages' test suites. Only an offline build,
# from a folder of wheels, may go without the extras.
RUN python -m venv --without-pip /opt/venv \
    && if ! pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}"; then \
        test -n "$PIP_NO_INDEX" && echo "building without the extras: $EXTRAS" \
        && pip install --no-cache-dir /src; \
    fi \
    && packages=/opt/venv/lib/python3.12/site-packages \
    && find "$packages/scipy" "$packages/numba" -name tests -prune -exec rm -r {} + \
    && cp /src/docker/sitecustomize.py "$packages"

# Compiled now, so that a new container's first estimate does not wait for it. The kernels are
# kept inside the package, where any user can read them, in a read-only container too.
# sitecustomize.py makes them fit every processor with AVX2.
RUN /opt/venv/bin/sparse-fusion compile


FROM python:3.12-slim

RUN useradd --create-home --uid 1000 fusion && install --directory --owner fusion /state
COPY --from=build /opt/venv /opt/venv
# Kernels that the image lacks are compiled once, and kept in the volume.
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1 XDG_CACHE_HOME=/state/.cache

USER 1000
WORKDIR /home/fusion
ENTRYPOINT ["sparse-fusion"]
CMD ["--help"]
