#!/bin/sh
# Prints a fresh set of a cluster's secrets as NAME=value lines.
set -eu
for name in OPERATOR_KEY MONITOR_TOKEN REDIS_PASSWORD ROUTE_PASSWORD \
  GATEWAY_PASSWORD DISPATCH_PASSWORD DELIVERY_PASSWORD BACKUP_PASSWORD; do
  # The prefix also keeps nats-server from reading a password as a number.
  echo "$name=wgl_$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done
