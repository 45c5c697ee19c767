FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY workers workers
COPY service service
RUN pip install --no-cache-dir -c constraints.txt .

# The folder is made here so that a volume mounted on it belongs to this user.
RUN useradd --create-home --uid 10001 epimap && install -d -o epimap -m 700 /data
USER 10001
WORKDIR /home/epimap
ENV EPIMAP_DATA_DIR=/data

EXPOSE 8000
CMD ["epimap", "serve", "--host", "0.0.0.0"]
