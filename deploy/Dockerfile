FROM python:3.11.7-slim-bookworm

COPY requirements.txt /source/
# Bokeh draws Dask's dashboard.
RUN pip install --no-cache-dir -r /source/requirements.txt bokeh==3.9.2
COPY . /source
RUN pip install --no-cache-dir --no-deps /source && rm -r /source \
    && useradd --uid 1000 --create-home paretoflow && install -d -o paretoflow /data

# These stay writable when the container runs as another user.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER paretoflow
WORKDIR /data
CMD ["paretoflow", "--help"]
