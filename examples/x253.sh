#!/bin/sh
# X253 from a shell, with printf, od and OpenBSD's nc. Exits with 1 if the key is absent.
#
#   sh x253.sh put KEY VALUE | get KEY | del KEY      WEFT_SERVER=HOST:PORT picks the node
set -eu
server=${WEFT_SERVER:-127.0.0.1:1600}
reply=$(mktemp)
trap 'rm -f "$reply"' EXIT

# Writes each number as one byte.
bytes() {
  for number; do printf "\\$(printf %o $((number & 255)))"; done
}

# A 4-byte big-endian length, and then the text.
bytes32() {
  length=$(printf %s "$1" | wc -c)
  bytes $((length >> 24)) $((length >> 16)) $((length >> 8)) $((length))
  printf %s "$1"
}

case ${1:-}:$# in
  put:3) opcode=1 ;;
  get:2) opcode=2 ;;
  del:2) opcode=4 ;;
  *) echo "usage: $0 put KEY VALUE | get KEY | del KEY" >&2; exit 2 ;;
esac
shift

# A frame is its opcode, a 2-byte request id, a 2-byte count of keys, and the fields. With -N, nc
# half-closes after sending it, and the node closes after replying.
{
  bytes "$opcode" 0 1 0 1
  for field; do bytes32 "$field"; done
} | nc -N "${server%:*}" "${server##*:}" >"$reply" || true

case $(od -An -tx1 -N9 "$reply" | tr -d ' \n') in
  81*) ;;                        # Ack
  03*ffffffff) exit 1 ;;         # Values, with the length that means "absent"
  03*) tail -c +10 "$reply" ;;   # Values
  82*) { tail -c +8 "$reply"; echo; } >&2; exit 3 ;; # Error: a code, a length and a message
  *) echo "no reply from $server" >&2; exit 3 ;;
esac
