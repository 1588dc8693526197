# From the repository's root: docker build -f deploy/Dockerfile -t durtop .

# The binary links to the builder's glibc, so the runtime's must be as new.
ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS builder
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p durtop

FROM ${RUNTIME_IMAGE}
# S3 needs the public authorities. Taking the builder's spares this stage a package download.
COPY --from=builder /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=builder /src/target/release/durtop /usr/local/bin/durtop
# A new volume takes the owner of the directory that it covers.
RUN mkdir -p /var/lib/durtop && chown 10001:10001 /var/lib/durtop
# Kubernetes can verify runAsNonRoot only for a numeric user.
USER 10001:10001
WORKDIR /var/lib/durtop
EXPOSE 7070 7071 9090
ENTRYPOINT ["durtop"]
CMD ["--help"]
