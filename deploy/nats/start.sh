#!/bin/sh
# Runs nats-server as this process, and ends it when a full disk has room again, so that its container
# is restarted. After one failed write, nats-server writes nothing more to that stream until then.
#
#   start.sh CONFIG [STORE_FOLDER]
set -eu
config=$1
store=${2:-/data}
server=$$

stop_once_there_is_room() {
  while kill -0 "$server" 2>/dev/null; do
    free_kib=$(df -Pk "$store" | { read -r _ && read -r _ _ _ free _ && echo "$free"; })
    if [ "$free_kib" -ge 16384 ]; then
      echo "The disk was full and has room again, so nats-server is being restarted." >&2
      kill -TERM "$server"
      return
    fi
    sleep 1
  done
}

watch_log() {
  waiting=
  while IFS= read -r line; do
    printf '%s\n' "$line" >&2
    case $line in
      *'no space left on device'* | *'disk quota exceeded'*)
        [ -n "$waiting" ] || stop_once_there_is_room &
        waiting=yes
        ;;
    esac
  done
}

# /dev/shm can be written even where the root is read-only and the store is full.
folder=$(mktemp -d /dev/shm/nats.XXXXXX)
mkfifo "$folder/log"
{
  rm -r "$folder"
  watch_log
} <"$folder/log" &
exec nats-server --config "$config" 2>"$folder/log"
