# One image for the SuperLink, the ground station and the satellites.
# The base needs Python 3.11 to 3.13 and pip. If it has PyTorch already, that build is kept.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1

# pip would take the CUDA build of PyTorch, which is several GB. uv knows where the CPU build is.
COPY constraints.txt /src/
RUN python -c "import torch" 2>/dev/null || ( \
        python -m pip install -c /src/constraints.txt uv && \
        uv pip install --system --no-cache --torch-backend cpu -c /src/constraints.txt torch )

ARG EXTRAS=privacy
COPY Dockerfile LICENSE README.md pyproject.toml /src/
COPY fedltsat /src/fedltsat
RUN python -m pip install -c /src/constraints.txt "/src[${EXTRAS}]" && \
    useradd --create-home --uid 1000 fedltsat && \
    install -d -o fedltsat -g fedltsat /state /mission

USER fedltsat
WORKDIR /home/fedltsat
CMD ["fedltsat", "--help"]
