FROM python:3.11-slim AS build
WORKDIR /src
COPY requirements requirements
RUN pip install --no-cache-dir --constraint requirements/dev.txt uv
RUN uv venv /opt/catbond \
 && uv pip install --python /opt/catbond --compile-bytecode --require-hashes -r requirements/run.txt
COPY pyproject.toml README.md LICENSE ./
COPY catbond catbond
COPY models models
COPY pricing_core pricing_core
COPY service service
RUN uv pip install --python /opt/catbond --compile-bytecode --no-deps .

FROM python:3.11-slim
COPY --from=build /opt/catbond /opt/catbond
RUN install -d -o 10001 -g 10001 /var/lib/catbond /var/cache/catbond
# The install is read-only. The kernels are compiled below, for a level that most processors have.
ENV PATH=/opt/catbond/bin:$PATH \
    HOME=/var/cache/catbond \
    NUMBA_CACHE_DIR=/var/cache/catbond/numba \
    CATBOND_KERNELS=portable \
    CATBOND_DATA_DIR=/var/lib/catbond
USER 10001:10001
RUN catbond warm
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["catbond"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
