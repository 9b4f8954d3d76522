# One image for every service. The base needs Python 3.11 to 3.13 and pip, and either nginx or apt.
# What the base has is kept, so on `make base-image` this builds with no network.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
USER 0
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1

RUN test -x /usr/sbin/nginx || ( \
        apt-get update -qq && apt-get install -qq -y --no-install-recommends nginx && rm -r /var/lib/apt/lists/* )
RUN useradd --create-home --non-unique --uid 1000 fedltsat && install -d -o fedltsat -g fedltsat /keys /state /mission

ARG EXTRAS=privacy
ARG PIP_INDEX_URL
WORKDIR /src
COPY constraints.txt pyproject.toml fedltsat/deploy/install.py ./
# Some bases come without bytecode, which the containers' user could not write. A few libraries ship files that do
# not compile, and those do no harm.
RUN python -I install.py $(echo "$EXTRAS" | tr , ' ') && ( python -m compileall -qq -j 0 \
        $(python -c "import sysconfig; print(*map(sysconfig.get_path, ['stdlib', 'purelib']))") || true )

COPY Dockerfile LICENSE README.md ./
COPY fedltsat fedltsat
RUN python -m pip install --quiet --no-deps --no-build-isolation .

USER fedltsat
WORKDIR /home/fedltsat
CMD ["fedltsat", "--help"]
