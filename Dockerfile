# The binary is built for the platform that this stage runs on, and needs glibc: Alpine will not do.
FROM node:22.20.0-bookworm-slim AS build
# The build runs the Node that goes into the binary.
RUN apt-get update && apt-get install -y --no-install-recommends libatomic1
WORKDIR /src
COPY .npmrc deno.json deno.lock package.json ./
RUN npx -y deno@2.9.6 install --frozen
COPY . .
RUN npx -y deno@2.9.6 task build

FROM debian:12.12-slim
RUN apt-get update && apt-get install -y --no-install-recommends libatomic1 libstdc++6 \
  && rm -rf /var/lib/apt/lists/*
# A new Docker volume takes its owner from this folder.
RUN install -d -m 700 -o 1600 -g 1600 /var/lib/weft
COPY --from=build /src/dist/weft /usr/local/bin/weft
# Kubernetes can tell that a user is not root only by its number.
USER 1600:1600
# The coordinator, X253, RESP and HTTP.
EXPOSE 1599 1600 6379 9100
ENTRYPOINT ["weft"]
CMD ["--help"]
