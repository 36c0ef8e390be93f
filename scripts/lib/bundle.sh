#!/bin/sh
# Bundles the program into chunks that are cut for a quick start. Usage, in the repo's root: bundle.sh /APP_DIR
set -eu

lib=$PWD/scripts/lib
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R deno.json deno.lock main.ts src templates "$copy"
cd "$copy"

# The libraries' browser builds do not load Deno's Node layer, which alone would double the start-up time.
# No --minify: it inlines a `using` variable that is read once, and so drops its clean-up.
bundle() { deno bundle --quiet --platform browser "$@"; }

# The bundler would put zod's JSON Schema converter into the chunk of zod, which nearly every command loads.
# Its one user returns plain data, and so can have its own copy of all that it imports.
bundle --output alone.js src/project/schema/json_schema.ts
mv alone.js src/project/schema/json_schema.ts

deno info --json main.ts >modules.json
deno run --quiet --allow-read --allow-write "$lib/share_chunks.ts" <modules.json
bundle --code-splitting --outdir "$1" main.ts
