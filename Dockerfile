FROM python:3.11-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --create-home --uid 10001 freshcdn

USER 10001
WORKDIR /home/freshcdn
# Compile the simulator now, so that no container waits for it.
ENV NUMBA_CACHE_DIR=/home/freshcdn/.cache/numba
RUN freshcdn simulate > /dev/null

ENTRYPOINT ["freshcdn"]
CMD ["--help"]
