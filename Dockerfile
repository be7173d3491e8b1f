# Any glibc image with `python3` 3.11 and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY deploy/requirements.txt /tmp/requirements.txt
# CBC's debug build is most of its package and is loaded only on request.
RUN python3 -m venv /opt/gridpab \
    && /opt/gridpab/bin/pip install --no-deps --only-binary :all: -r /tmp/requirements.txt \
    && rm -r /opt/gridpab/lib/python3*/site-packages/cbcbox/cbc_dist_debug*

FROM ${BASE_IMAGE} AS package
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY deploy/requirements-build.txt ./
RUN python3 -m venv /opt/gridpab \
    && /opt/gridpab/bin/pip install --no-deps --only-binary :all: -r requirements-build.txt
COPY pyproject.toml hatch_build.py README.md ./
COPY service service
COPY deploy/healthcheck.py ./
# This compiles the kernels, and the compiler stays behind in this stage.
# COPY keeps the checkout's modes, which may let only the owner read.
RUN /opt/gridpab/bin/pip install --no-deps --no-build-isolation --root /package --ignore-installed . \
    && install -m 644 healthcheck.py /package/opt/gridpab/

FROM ${BASE_IMAGE}
RUN install -d -o 10001 -g 10001 /var/lib/gridpab
# Two layers, so that a change to gridpab leaves the large one alone.
COPY --from=dependencies /opt/gridpab /opt/gridpab
COPY --from=package /package/opt/gridpab /opt/gridpab
ENV PATH=/opt/gridpab/bin:$PATH \
    HOME=/tmp \
    PYTHONUNBUFFERED=1 \
    GRIDPAB_STATE_DIR=/var/lib/gridpab \
    GRIDPAB_HTTP=0.0.0.0:8080
USER 10001:10001
RUN python -m pip check && python -c "from gridpab.kernels.library import load; load()"
VOLUME /var/lib/gridpab
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s --retries=3 \
    CMD ["python", "-I", "/opt/gridpab/healthcheck.py"]
ENTRYPOINT ["gridpab"]
CMD ["serve"]
# By this checksum deploy/up knows whether the image is current.
ARG SOURCES
LABEL gridpab.sources=${SOURCES}
