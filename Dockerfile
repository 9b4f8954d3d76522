# One image for every service. The base needs Python 3.11 to 3.13 and pip, and either nginx or apt.
# What the base has is kept, so on `make base-image` this builds with no network.
# The steps are few, since some storage drivers walk the whole image after each.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
ARG EXTRAS=privacy PIP_INDEX_URL PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /home/fedltsat
CMD ["fedltsat", "--help"]

COPY constraints.txt pyproject.toml fedltsat/deploy/install.py /src/
# Some bases come without bytecode, which the containers' user could not write. A few libraries ship files that do
# not compile, and those do no harm.
RUN set -e; \
    if ! test -x /usr/sbin/nginx; then \
        apt-get update -qq; apt-get install -qq -y --no-install-recommends nginx; rm -r /var/lib/apt/lists/*; \
    fi; \
    useradd --no-create-home --non-unique --uid 1000 fedltsat; \
    install -d -o fedltsat -g fedltsat /home/fedltsat /keys /state /mission; \
    cd /src; python -I install.py $(echo "$EXTRAS" | tr , ' '); \
    python -m compileall -qq -j 0 \
        $(python -c "import sysconfig; print(*map(sysconfig.get_path, ['stdlib', 'purelib']))") || true

# .dockerignore lets only the package through.
COPY . /src
RUN python -m pip install --quiet --no-deps --no-build-isolation /src
USER fedltsat
