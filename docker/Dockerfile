# fvot with its whole stack, on Debian's own builds. Build it from the top of the checkout:
#
#   docker build -f docker/Dockerfile -t fvot .
#
# BASE must be Debian 13 or later, for x86-64.
ARG BASE=debian:trixie-slim
FROM ${BASE}

RUN useradd --create-home --uid 1000 fvot && install -d -o fvot /output

# HOME is for caches, and must be writable under any `--user`.
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp
WORKDIR /opt/fvot
COPY . .
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates gcc make python3-dolfinx-real \
    && PIP_NO_CACHE_DIR=1 scripts/setup /opt/venv debian \
    && python -m fvot.runtime \
    && chmod -R a+rX . \
    && rm -rf /var/lib/apt/lists/* /tmp/* /tmp/.[!.]*

USER fvot
CMD ["mpirun", "-n", "2", "python", "/opt/fvot/demos/cross.py", "--output", "/output"]
