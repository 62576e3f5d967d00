# fvot with its whole stack. Build it from the top of the checkout:
#
#   docker build -f docker/Dockerfile -t fvot .
#
# BASE must be a Debian or Ubuntu for x86-64 whose python3 is 3.12 or newer.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# Gmsh links to OpenMP, GLU, GL and the X libraries. EGL and Mesa draw with no display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates make python3-venv libgomp1 \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libegl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

# Ubuntu's image has a user 1000 already. That number suits most hosts, so it is taken over.
RUN { ! taken=$(id -nu 1000 2>/dev/null) || userdel --remove "$taken"; } \
    && useradd --create-home --uid 1000 fvot && install -d -o fvot /output

# HOME is for caches, and must be writable under any `--user`.
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp
WORKDIR /opt/fvot
COPY . .
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir ".[wheels,test]" \
    && rm -rf build fvot fvot.egg-info \
    && python -m fvot.runtime \
    && chmod -R a+rX .

USER fvot
CMD ["mpirun", "-n", "2", "python", "/opt/fvot/demos/cross.py", "--output", "/output"]
