FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/firedamp
COPY pyproject.toml requirements.lock README.md ./
COPY migrations migrations
COPY service service
RUN /opt/firedamp/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin firedamp
COPY --from=build /opt/firedamp /opt/firedamp
ENV PATH=/opt/firedamp/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    FIREDAMP_HOST=0.0.0.0
# By number, so that Kubernetes can tell that it is not root.
USER 10001
EXPOSE 8000
ENTRYPOINT ["firedamp"]
CMD ["api"]
