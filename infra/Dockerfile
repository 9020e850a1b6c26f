# From the repository's root: docker build -f infra/Dockerfile -t pvsentry .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY schemas schemas
COPY models models
COPY agents agents
COPY streams streams
COPY pvsentry pvsentry
COPY infra infra
RUN python -m venv /opt/pvsentry \
    && /opt/pvsentry/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 pvsentry
COPY --from=build /opt/pvsentry /opt/pvsentry
USER 10001
WORKDIR /home/pvsentry
ENV PATH=/opt/pvsentry/bin:$PATH NUMBA_CACHE_DIR=/home/pvsentry/.cache/numba PYTHONUNBUFFERED=1
# Compiles the per-sample loops, which each new container would otherwise do at its first frame.
RUN pvsentry simulate --fault shading --out warm.csv && pvsentry detect warm.csv && rm warm.*
# A new volume takes its owner from the image's folder.
RUN mkdir evidence keys spool
EXPOSE 9464
ENTRYPOINT ["pvsentry"]
CMD ["worker", "--wait", "5min", "--metrics", "0.0.0.0:9464"]
