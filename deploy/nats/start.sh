#!/bin/sh
# Runs nats-server as this process, and sees it through a full disk.
#
#   start.sh CONFIG [STORE_FOLDER]
#
# After one failed write, nats-server stores nothing more until it is restarted. So this ends it once the
# disk has room again, and its container starts it anew.
#
# Version 2.14.0 also deletes its list of the cluster's streams when it meets a full disk
# (nats-io/nats-server#8199). If every node does, as when they share a disk, they come back as a new
# cluster and delete every stream as an orphan. So this keeps hard links to that list, which take no
# room, and puts it back before the next start.
set -eu
config=$1
store=${2:-/data}
server=$$
list="$store/jetstream/\$SYS/_js_/_meta_"
saved="$store/saved-stream-list"

is_running() { kill -0 "$server" 2>/dev/null; }

wait_for_room() {
  while is_running; do
    free_kib=$(df -Pk "$store" | { read -r _ && read -r _ _ _ free _ && echo "$free"; })
    [ "$free_kib" -lt 16384 ] || return 0
    sleep 1
  done
  return 1
}

# After a failed write, the server can deadlock as it shuts down. It is then ended with QUIT, since a
# container's first process cannot be sent KILL from inside.
end_server() {
  kill -TERM "$server"
  tries=25
  while is_running && [ "$((tries -= 1))" -ge 0 ]; do sleep 0.2; done
  if is_running; then kill -QUIT "$server"; fi
}

# Links a folder's files into a new folder, which appears whole or not at all.
link_as() {
  rm -rf "$store/linking" && cp -al "$1" "$store/linking" && rm -rf "$2" && mv "$store/linking" "$2"
}

put_list_back() {
  if [ -d "$list" ] || ! ls -d "$store"/jetstream/*/streams/* >/dev/null 2>&1; then return; fi
  # The saving may have been stopped between removing the old copy and renaming the new one.
  [ -d "$saved" ] || [ ! -d "$saved.next" ] || mv "$saved.next" "$saved"
  if [ ! -d "$saved" ]; then
    echo "$store has streams but not the cluster's list of them, so starting could delete them." \
      "If the other nodes are healthy, empty $store and this node copies from them." \
      "If they say the same, keep a copy of each volume, and restore a backup." >&2
    exit 1
  fi
  echo "Putting back the list of streams that nats-server deleted." >&2
  mkdir -p "${list%/*}"
  link_as "$saved" "$list"
}

# A set of files is saved only once it has stayed the same for a second, so never in mid-deletion.
keep_list_saved() {
  linked='' before=''
  while sleep 1 && is_running; do
    files=$(ls -iR "$list" 2>/dev/null) || continue
    if [ "$files" = "$linked" ]; then continue; fi
    if [ "$files" = "$before" ] && rm -rf "$saved" && mv "$saved.next" "$saved"; then
      linked=$files
    elif link_as "$list" "$saved.next"; then
      before=$files
    else
      before=''
    fi
  done
}

watch_log() {
  keep_list_saved >/dev/null 2>&1 &
  saver=$!
  while IFS= read -r line; do
    printf '%s\n' "$line" >&2
    case $line in *'no space left on device'* | *'disk quota exceeded'*)
      [ -n "$saver" ] || continue
      kill "$saver" || true
      saver=''
      { wait_for_room && echo 'The disk has room again. Restarting.' >&2 && end_server; } &
      ;;
    esac
  done
  [ -z "$saver" ] || kill "$saver"
}

mkdir -p "$store"
wait_for_room
put_list_back

# /dev/shm can be written even where the root is read-only and the store is full.
folder=$(mktemp -d /dev/shm/nats.XXXXXX)
mkfifo "$folder/log"
{
  rm -r "$folder"
  watch_log
} <"$folder/log" &
exec nats-server --config "$config" 2>"$folder/log"
