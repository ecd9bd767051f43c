FROM python:3.12-slim AS build

# Such as "sources", for workbooks, Parquet, MQTT and serial ports.
ARG EXTRAS=""
COPY . /src
# With no pip of its own, and without the largest packages' test suites.
RUN python -m venv --without-pip /opt/venv \
    && pip --python /opt/venv/bin/python install --no-cache-dir \
        --constraint /src/constraints.txt "/src${EXTRAS:+[$EXTRAS]}" \
    && packages=/opt/venv/lib/python3.12/site-packages \
    && find "$packages/scipy" "$packages/numba" -name tests -prune -exec rm -r {} +

# Compiled now, so that a new container's first estimate does not wait for it. The kernels are
# kept inside the package, where any user can read them, in a read-only container too.
RUN /opt/venv/bin/python -c "from fusion_center.rehearsal import rehearse; \
from online_lasso import Settings; \
rehearse(Settings()); rehearse(Settings(forgetting='auto')); rehearse(Settings(mode='paper'))"


FROM python:3.12-slim

RUN useradd --create-home --uid 1000 fusion && install --directory --owner fusion /state
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1

USER 1000
WORKDIR /home/fusion
ENTRYPOINT ["sparse-fusion"]
CMD ["--help"]
