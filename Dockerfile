# The full image has the C compiler. Only the installation passes to the slim one.
FROM python:3.11 AS build
COPY . /src
RUN python -m venv /opt/freshcdn \
    && /opt/freshcdn/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM python:3.11-slim
COPY --from=build /opt/freshcdn /opt/freshcdn
ENV PATH=/opt/freshcdn/bin:$PATH
RUN useradd --create-home --uid 10001 freshcdn

USER 10001
WORKDIR /home/freshcdn

ENTRYPOINT ["freshcdn"]
CMD ["--help"]
