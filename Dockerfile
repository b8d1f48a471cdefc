FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY . .
# The second install leaves only what runs. The optional package is the local broker.
RUN npm ci --ignore-scripts --no-audit --no-fund \
 && npm run bundle \
 && npm ci --omit=dev --omit=optional --ignore-scripts --no-audit --no-fund \
 && rm -rf node_modules/@waggle

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
RUN ln -s /app/bin/waggle /usr/local/bin/waggle \
 && install -d -o node -g node -m 700 /home/node/.waggle
ENV NODE_ENV=production
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 7420 7421 7423
ENTRYPOINT ["waggle"]
CMD ["--help"]
