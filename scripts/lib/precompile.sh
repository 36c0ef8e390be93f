#!/bin/sh
# Writes a DENO_DIR in which the Node modules that the source imports are already compiled. Otherwise every new CI agent
# would compile them again. Usage, in the repo's root: precompile.sh /NEW_DENO_DIR
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# V8 rejects code that was compiled with other flags, and then compiles it anew.
flags=$(grep -o -e '--v8-flags=[^ ]*' scripts/lib/launcher.sh)
grep -rhoE '"node:[a-z_/]+"' src | sort -u | sed 's/.*/import &;/' >"$work/modules.js"
DENO_DIR=$work deno run --quiet --allow-all --no-config --no-lock --no-npm "$flags" "$work/modules.js"

# Deno leaves the cache in SQLite's write-ahead log, which is read through at every start. A copy has no such log.
mkdir "$1"
deno eval 'import { DatabaseSync } from "node:sqlite";
new DatabaseSync(Deno.args[0]).prepare("VACUUM INTO ?").run(Deno.args[1]);' "$work/v8_code_cache_v2" "$1/v8_code_cache_v2"
