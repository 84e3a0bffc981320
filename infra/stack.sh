#!/usr/bin/env bash
# The stack of compose.yaml as plain processes on loopback: PostgreSQL, an S3 server, Prefect's server and a worker.
#
#   infra/stack.sh FOLDER [options of 'ionogim serve']
#
# It runs until it is stopped or one of the four ends. Data, logs and the generated passwords stay in FOLDER, and
# '. FOLDER/env' points another shell at the stack. It needs ionogim, prefect and rclone on the PATH, and PostgreSQL's
# programs there, in POSTGRES_BIN or where Debian puts them. PREFECT_PORT, S3_PORT and POSTGRES_PORT change the ports.
set -euo pipefail

fail() {
    echo "stack.sh: $*" >&2
    exit 1
}

if [[ $# -eq 0 || $1 == -* ]]; then
    echo "usage: stack.sh FOLDER [options of 'ionogim serve']" >&2
    exit 2
fi
: "${PREFECT_PORT:=4200}" "${S3_PORT:=9000}" "${POSTGRES_PORT:=5433}"
PATH=${POSTGRES_BIN:+$POSTGRES_BIN:}$PATH:$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
for program in ionogim prefect rclone initdb postgres; do
    command -v "$program" >/dev/null || fail "$program is not on the PATH"
done
is_open() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }
for port in "$PREFECT_PORT" "$S3_PORT" "$POSTGRES_PORT"; do
    if is_open "$port"; then fail "port $port is in use; set PREFECT_PORT, S3_PORT or POSTGRES_PORT"; fi
done

mkdir -p "$1"
folder=$(cd "$1" && pwd)
shift
umask 077
mkdir -p "$folder"/{logs,postgres,prefect,s3/ionogim}

secret() {
    [[ -s $folder/$1.secret ]] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$folder/$1.secret"
    cat "$folder/$1.secret"
}
printf 'export %q\n' >"$folder/env" \
    "PREFECT_HOME=$folder/prefect" \
    "PREFECT_API_URL=http://127.0.0.1:$PREFECT_PORT/api" \
    "PREFECT_API_AUTH_STRING=ionogim:$(secret prefect)" \
    "PREFECT_SERVER_ANALYTICS_ENABLED=false" \
    "DO_NOT_TRACK=1" \
    "NO_PROXY=${NO_PROXY:+$NO_PROXY,}127.0.0.1" \
    "no_proxy=${no_proxy:+$no_proxy,}127.0.0.1" \
    "AWS_ENDPOINT_URL=http://127.0.0.1:$S3_PORT" \
    "AWS_ACCESS_KEY_ID=ionogim" \
    "AWS_SECRET_ACCESS_KEY=$(secret s3)" \
    "AWS_DEFAULT_REGION=us-east-1" \
    "IONOGIM_STORE=s3://ionogim/gim.zarr" \
    "IONOGIM_OUT=s3://ionogim/out" \
    "IONOGIM_CACHE=${IONOGIM_CACHE:-$folder/cache}"
# shellcheck source=/dev/null
. "$folder/env"

running=() # the last started comes first, and is stopped first
stop() {
    trap '' INT TERM
    for pid in ${running[@]+"${running[@]}"}; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" || true
    done
}
trap stop EXIT
trap 'exit 0' INT TERM

# start NAME PORT COMMAND...: in a session of its own, so that Ctrl-C reaches this script alone.
start() {
    setsid "${@:3}" >>"$folder/logs/$1.log" 2>&1 &
    running=("$!" ${running[@]+"${running[@]}"})
    until is_open "$2"; do
        kill -0 "$!" 2>/dev/null || fail "$1 did not start; see $folder/logs/$1.log"
        sleep 0.2
    done
}

# PostgreSQL refuses to run as root.
as_owner=(env --chdir=/)
if [[ $EUID -eq 0 ]]; then
    owner=$(id -un postgres 2>/dev/null || echo nobody)
    chown "$owner" "$folder/postgres"
    as_owner+=(setpriv --reuid "$owner" --regid "$(id -g "$owner")" --clear-groups)
    "${as_owner[@]}" test -w "$folder/postgres" || fail "the user $owner cannot enter $folder; choose another folder"
fi
if [[ ! -f $folder/postgres/data/PG_VERSION ]]; then
    secret postgres | "${as_owner[@]}" tee "$folder/postgres/password" >/dev/null
    "${as_owner[@]}" initdb --pgdata "$folder/postgres/data" --username prefect --auth scram-sha-256 \
        --pwfile "$folder/postgres/password" --encoding UTF8 --no-locale >>"$folder/logs/postgres.log"
    rm "$folder/postgres/password"
fi
start postgres "$POSTGRES_PORT" "${as_owner[@]}" postgres -D "$folder/postgres/data" -h 127.0.0.1 -p "$POSTGRES_PORT" -k ''
until pg_isready --quiet --host 127.0.0.1 --port "$POSTGRES_PORT" --username prefect --dbname postgres; do
    kill -0 "$!" 2>/dev/null || fail "postgres did not start; see $folder/logs/postgres.log"
    sleep 0.2
done

RCLONE_AUTH_KEY="\"ionogim,$AWS_SECRET_ACCESS_KEY\"" \
    start s3 "$S3_PORT" rclone serve s3 "$folder/s3" --addr "127.0.0.1:$S3_PORT" --config /dev/null

PREFECT_SERVER_DATABASE_CONNECTION_URL="postgresql+asyncpg://prefect:$(secret postgres)@127.0.0.1:$POSTGRES_PORT/postgres" \
    PREFECT_SERVER_API_AUTH_STRING=$PREFECT_API_AUTH_STRING \
    PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE=prefect.server.concurrency.lease_storage.filesystem \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=$folder/prefect/ui \
    start server "$PREFECT_PORT" prefect server start --host 127.0.0.1 --port "$PREFECT_PORT"

echo "Prefect's UI asks for the value of PREFECT_API_AUTH_STRING in $folder/env"
setsid ionogim serve "$@" &
running=("$!" "${running[@]}")
wait -n || true
fail "a process of the stack has ended; see above, and $folder/logs"
